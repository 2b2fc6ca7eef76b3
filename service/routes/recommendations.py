"""The routes that rank and score."""

from typing import Annotated

from fastapi import Request

from service.backend import Backend
from service.experiments.pages import answer_page, of_shelf
from service.experiments.serving import BulkLists, ListServer
from service.http.access import Access, requires
from service.http.dependencies import ActiveModel, ExistingDataset, Models, NameInPath, ThisBackend, existing_dataset
from service.http.json_bodies import Batch
from service.http.query_forms import QueryForm
from service.http.replies import Reply
from service.http.routing import busy_route, guarded_router
from service.recommender import audiences, dispatch, pipeline, predictions, replies, similarity
from service.recommender.options import RankingOptions
from service.schemas import recommendations as schemas
from solver.scoring.query import Query
from store.domain.list_requests import MAX_EVIDENCE, K, MaxEvidence
from store.domain.records import IdText
from store.sql.datasets import Dataset
from store.sql.keys import Role

router = guarded_router("Recommendations")
_NOT_STORED = {"Cache-Control": "no-store"}
_ONLY_READS = requires(Access.READ)
_LIST_QUERY = QueryForm(
    schemas.RecommendationRequest, without=("history", "without", "features", "friends", "candidates", "exclude")
)
_NOT_FOR_SIMILAR = "strategy item_ids window candidates include_seen seen_types explore fatigue group_by group_size"
_NOT_FOR_SIMILAR += " query facets"
_SIMILAR_QUERY = QueryForm(schemas.SimilarItemsRequest, without=_NOT_FOR_SIMILAR.split())


@router.get("/recommendations", response_model=replies.Recommendations, openapi_extra=_LIST_QUERY.openapi)
@busy_route
async def recommend(request: Request, dataset: NameInPath) -> Reply:
    """The best items for a user, by a strategy and under rules. For one of whom nothing is known, the most popular."""
    return await _answer(request, dataset, _LIST_QUERY.read(request.query_params))


@router.post("/recommendations", response_model=replies.Recommendations, openapi_extra=_ONLY_READS)
@busy_route
async def recommend_with_context(request: Request, dataset: NameInPath, body: schemas.RecommendationRequest) -> Reply:
    """The same for a stored or anonymous user, with more said of them or of the items wanted, which is not saved."""
    return await _answer(request, dataset, body)


@router.post("/pages", response_model=replies.PageReply, openapi_extra=_ONLY_READS)
@busy_route
async def recommend_page(request: Request, dataset: NameInPath, body: schemas.PageRequest) -> Reply:
    """All the shelves of one page, with no product twice. Each is logged under its own placement."""
    found = await existing_dataset(request, dataset)
    servers = []
    for number, shelf in enumerate(body.shelves):
        with of_shelf(number):
            on_page = shelf if shelf.item_ids else shelf.model_copy(update={"item_ids": body.item_ids})
            servers.append(await _server(request, found, on_page, logs=not body.preview))
    is_public = _is_public(request)
    caller = request.state.client if is_public else body.user_id
    shelves = await answer_page(servers, body.as_query(), caller, body.exclude or (), body.used_anchors or ())
    return Reply({"shelves": shelves}, headers=_NOT_STORED if is_public else None)


async def _answer(request: Request, name: str, asked: schemas.RecommendationRequest) -> Reply:
    server = await _server(request, await existing_dataset(request, name), asked, logs=not asked.preview)
    reply = await server.answer(asked.as_query(), request.state.client if server.for_public else asked.user_id)
    return Reply(reply, headers=_NOT_STORED if server.for_public else None)


async def _server(request: Request, dataset: Dataset, asked: schemas.PlacedRequest, *, logs: bool) -> ListServer:
    backend: Backend = request.app.state.backend
    placement = await backend.experiments.placement_async(dataset, asked.placement) if asked.placement else None
    return ListServer(backend.models, backend.experiments, dataset, asked, placement, logs, _is_public(request))


def _is_public(request: Request) -> bool:
    key = request.state.verified_key
    return key is not None and key.role is Role.PUBLIC


@router.post("/recommendations/batch", response_model=replies.BatchReply, openapi_extra=_ONLY_READS)
def recommend_batch(dataset: ExistingDataset, backend: ThisBackend, body: schemas.BatchRequest) -> Reply:
    """One reply for each user, in their order and from one model."""
    server = backend.list_server(dataset, body, body.placement, logs=body.log)
    for options in server.variants():
        pipeline.check_batch(len(body.user_ids), options)
    queries = [body.query_for(user_id) for user_id in body.user_ids]
    return Reply({"results": list(BulkLists(server).each(dataset, queries))})


@router.get("/explanations", response_model=replies.ExplainedScore)
def explain(context: ActiveModel, user_id: IdText, item_id: IdText, max_evidence: MaxEvidence = MAX_EVIDENCE) -> Reply:
    """Split one user's score for one item into components and evidence."""
    return Reply(predictions.explain_pair(context, user_id, item_id, max_evidence))


@router.get("/similar-items", response_model=replies.SimilarItems, openapi_extra=_SIMILAR_QUERY.openapi)
async def similar_items(request: Request, dataset: ExistingDataset, models: Models) -> Reply:
    """The items that are most like one, in who has them and in their text. A score is at most one."""
    asked = _SIMILAR_QUERY.read(request.query_params)
    options = RankingOptions.of(asked).changed(strategy="similar", item_ids=[asked.item_id], as_likeness=True)
    listed = await dispatch.answer(pipeline.recommend, models, dataset, Query(None), options, None, asked.item_id)
    return Reply({"item_id": asked.item_id} | {name: value for name, value in listed.items() if name != "user_id"})


@router.get("/audiences", response_model=replies.Audience)
def audience(context: ActiveModel, item_id: IdText, k: schemas.AudienceSize = 10) -> Reply:
    """The users who are most likely to want an item, less those who have it. Each score is theirs as they are now.

    Someone who only looked at it stays in, unless `seen_types` counts that look.
    Among over 4,800 users, or 8 × k, only the likely ones are scored, so a few of the best may be missed.
    """
    return Reply(audiences.audience(context, item_id, k))


@router.get("/similar-users", response_model=replies.SimilarUsers)
def similar_users(context: ActiveModel, user_id: IdText, k: K = 10) -> Reply:
    """The users of most similar taste, with the cosine as their score.

    They are among those that the model was trained on.
    """
    return Reply(similarity.similar_users(context, user_id, k))


@router.post("/predictions", response_model=replies.Predictions, openapi_extra=_ONLY_READS)
def predict(context: ActiveModel, pairs: Annotated[list[schemas.Pair], Batch]) -> Reply:
    """Score pairs of user and item. A rating model gives ratings.

    Those are kept within the range of the ratings that it saw, while its lists and explanations give the score before
    that. It takes an unknown user for the average one.
    """
    scores = predictions.predict(context, [(pair.user_id, pair.item_id) for pair in pairs])
    return Reply({"model_version": context.model.number, "scores": scores.tolist()})


@router.get("/completions", response_model=replies.Completions)
def complete(
    dataset: ExistingDataset, models: Models, user_id: IdText | None = None, item_id: IdText | None = None
) -> Reply:
    """A user's or an item's features, with the gaps that a `joint-completion` model can fill marked as inferred.

    The features are read at each request, so a new or changed row needs no training. A supplied list of tags is never
    extended. Numbers and embeddings have no `confidence`, and names and codes are never guessed.
    """
    return Reply(predictions.complete(models, dataset, user_id, item_id))
