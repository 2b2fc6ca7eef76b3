"""Serving a request that may name a placement: each user's variant, its model, and the log of what was shown."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from service.experiments.experiments import Experiments
from service.models.model_cache import ModelCache
from service.recommender import dispatch
from service.recommender.context import ServingContext
from service.recommender.options import RankingOptions
from service.recommender.pipeline import pinned_products, recommend
from service.recommender.replies import Recommendations
from service.state.background import paced
from solver.scoring.query import Query
from store.domain.errors import InvalidError
from store.domain.list_requests import ListRequest
from store.domain.placements import Assignment, Placement
from store.impressions.lists import Search
from store.sql.datasets import Dataset


class ListServer(NamedTuple):
    """One request, with the placement that it names."""

    models: ModelCache
    experiments: Experiments
    dataset: Dataset
    request: ListRequest
    placement: Placement | None
    logs: bool
    """Whether a placement's lists are logged as shown."""
    for_public: bool = False
    """Whether a public key asks."""

    async def answer(self, query: Query, caller: Hashable) -> Recommendations:
        """Return one user's list."""
        assignment = await self.assignment_async(query)
        with self.errors_for_its_key():
            options = self.options(assignment)
            reply = await self.ranked(query, options, assignment, caller)
        return self.shown(reply, options, assignment)

    @contextmanager
    def errors_for_its_key(self) -> Iterator[None]:
        """Keep from a public key the errors that quote the placement's rules."""
        try:
            yield
        except InvalidError:
            if not self.for_public:
                raise
            guess = "" if self.request.item_ids else " It may need item_ids: the product on the page, or the cart."
            advice = "The console's preview, or the same request with a read key, names the cause."
            raise InvalidError(f"placement: it cannot answer this request.{guess} {advice}") from None

    async def ranked(
        self, query: Query, options: RankingOptions, assignment: Assignment | None, caller: Hashable
    ) -> Recommendations:
        """Return a list that is yet to be `shown`."""
        version = assignment.model_version if assignment else None
        reply = await dispatch.answer(recommend, self.models, self.dataset, query, options, version, caller)
        return _held_out(reply, assignment)

    async def pinned(
        self, query: Query, options: RankingOptions, assignment: Assignment | None, caller: Hashable
    ) -> set[str]:
        """Return the products that the list's pins would show."""
        if not options.pins or (assignment and assignment.shows_nothing):
            return set()
        version = assignment.model_version if assignment else None
        return await dispatch.answer(pinned_products, self.models, self.dataset, query, options, version, caller)

    def variants(self) -> list[RankingOptions]:
        """Return the options of each list that a user may get. Raise InvalidError if one cannot be served."""
        return list(map(self.options, self.placement.assignments)) if self.placement else [self.options(None)]

    def assignment(self, query: Query) -> Assignment | None:
        return self.experiments.assign(self.dataset, self.placement, query.user_id) if self.placement else None

    async def assignment_async(self, query: Query) -> Assignment | None:
        if self.placement is None:
            return None
        return await self.experiments.assign_async(self.dataset, self.placement, query.user_id)

    def options(self, assignment: Assignment | None) -> RankingOptions:
        options = RankingOptions.of(*assignment.layers, self.request) if assignment else RankingOptions.of(self.request)
        if assignment and assignment.shows_nothing:
            # Its one item is dropped later. Were none ranked, a bad request would fail in the other variants only.
            options = options.changed(k=1, group_size=1)
        if self.for_public:
            options = options.made_public()
        if not options.explore:
            return options
        return options.changed(responses=self.experiments.item_responses(self.dataset))

    def shown(self, reply: Recommendations, options: RankingOptions, assignment: Assignment | None) -> Recommendations:
        """Log a placement's list, and add its id and its variant to the reply."""
        if self.for_public:
            # They quote the placement's rules.
            reply.pop("warnings", None)
        if assignment:
            item_ids = [item["item_id"] for item in reply["items"]]
            search = _search(options, is_empty=not (item_ids or assignment.shows_nothing))
            reply["recommendation_id"] = (
                self.experiments.log(self.dataset, assignment, reply["user_id"], item_ids, search)
                if self.logs
                else None
            )
            reply["variant"] = assignment.variant
        return reply


class BulkLists:
    """The lists of many users. Each version's model is pinned when it is first needed, and answers throughout."""

    def __init__(self, server: ListServer) -> None:
        if server.logs and server.placement is None:
            raise InvalidError("log: only a placement's lists are logged. Name one.")
        self._server = server
        self._models = server.models.of(server.dataset)
        self._contexts: dict[int | None, ServingContext] = {}
        self.context(server.dataset)

    def context(self, dataset: Dataset, version: int | None = None) -> ServingContext:
        """Return a version's context, by default the active one's, with the items as they are at this revision."""
        context = self._contexts.get(version) or ServingContext.of(self._models, dataset, version)
        self._contexts[version] = context if context.dataset is dataset else context.at(context.served, dataset)
        return self._contexts[version]

    def each(self, dataset: Dataset, queries: Sequence[Query], *, summaries: bool = False) -> Iterator[Recommendations]:
        """Yield a list for each query. With `summaries`, each is explained, but without its evidence."""
        server = self._server._replace(dataset=dataset)
        for query in paced(queries):
            assignment = server.assignment(query)
            options = server.options(assignment)
            context = self.context(dataset, assignment.model_version if assignment else None)
            reply = recommend(context, query, options.changed(explain=True, max_evidence=0) if summaries else options)
            if server.logs:
                server.experiments.wait_for_room()
            yield server.shown(_held_out(reply, assignment), options, assignment)


def _search(options: RankingOptions, *, is_empty: bool) -> Search | None:
    if not (options.query and options.query.strip()):
        return None
    return Search(options.query, is_first_page=not options.offset, found_nothing=is_empty and not options.offset)


def _held_out(reply: Recommendations, assignment: Assignment | None) -> Recommendations:
    """Empty the list of a user who is to be shown nothing."""
    if assignment and assignment.shows_nothing:
        reply["items"] = []
        if "groups" in reply:
            reply["groups"] = []
        if "facets" in reply:
            reply["facets"] = {name: {} for name in reply["facets"]}
        if "anchor" in reply:
            reply["anchor"] = None
    return reply
