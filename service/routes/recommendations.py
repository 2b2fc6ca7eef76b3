"""The routes that rank and score."""

from datetime import datetime
from typing import Annotated

from fastapi import Query as Parameter
from fastapi import Request

from service.http.access import Access, requires
from service.http.dependencies import ExistingDataset, Models, NameInPath, existing_dataset
from service.http.json_bodies import Batch
from service.http.replies import Reply
from service.http.routing import guarded_router
from service.recommender import dispatch, pipeline, predictions, replies, similarity
from service.recommender.context import ServingContext
from service.recommender.explanations import MAX_EVIDENCE
from service.recommender.pipeline import RankingOptions
from service.schemas import recommendations as schemas
from service.schemas.recommendations import Diversity, K, MaxEvidence
from solver.scoring.query import Query
from store.domain.dataset_settings import SeenTypes
from store.domain.records import IdText, Timestamp, to_micros

router = guarded_router("Recommendations")
_ONLY_READS = requires(Access.READ)


@router.get("/recommendations", response_model=replies.Recommendations)
async def recommend(
    request: Request,
    dataset: NameInPath,
    user_id: IdText | None = None,
    k: K = 10,
    explain: bool = False,
    max_evidence: MaxEvidence = MAX_EVIDENCE,
    include_seen: bool = False,
    diversity: Diversity = 0,
    seen_types: Annotated[SeenTypes | None, Parameter(description=schemas.SEEN_TYPES)] = None,
    at: Annotated[Timestamp | None, Parameter(description=schemas.AT)] = None,
) -> Reply:
    """The best items for a user. For one of whom nothing is known, the most popular."""
    options = RankingOptions(
        k, explain, max_evidence, include_seen=include_seen, diversity=diversity, seen_types=seen_types
    )
    return await _answer(request, dataset, Query(user_id, at=_seconds(at)), options)


@router.post("/recommendations", response_model=replies.Recommendations, openapi_extra=_ONLY_READS)
async def recommend_with_context(request: Request, dataset: NameInPath, body: schemas.RecommendationRequest) -> Reply:
    """The best items for a stored or anonymous user, with more said of them or of the items wanted. Saves nothing."""
    query = Query(
        body.user_id, body.history or (), body.friends or (), body.features or {}, body.without or (), _seconds(body.at)
    )
    return await _answer(request, dataset, query, RankingOptions.named_in(vars(body)))


def _seconds(moment: datetime | None) -> float | None:
    return None if moment is None else to_micros(moment) / 1e6


async def _answer(request: Request, name: str, query: Query, options: RankingOptions) -> Reply:
    # The two busiest routes do without `Depends`, which would add a tenth to their cost.
    dataset = await existing_dataset(request, name)
    return Reply(await dispatch.answer(request.app.state.backend.models, dataset, query, options))


@router.post("/recommendations/batch", response_model=replies.BatchReply, openapi_extra=_ONLY_READS)
def recommend_batch(dataset: ExistingDataset, models: Models, body: schemas.BatchRequest) -> Reply:
    """One reply for each user, in their order and from one model."""
    context = ServingContext.of(models, dataset)
    options = RankingOptions.named_in(vars(body))
    queries = [Query(user_id, at=_seconds(body.at)) for user_id in body.user_ids]
    return Reply({"results": pipeline.recommend_each(context, queries, options)})


@router.get("/explanations", response_model=replies.ExplainedScore)
def explain(
    dataset: ExistingDataset, models: Models, user_id: IdText, item_id: IdText, max_evidence: MaxEvidence = MAX_EVIDENCE
) -> Reply:
    """Split one user's score for one item into components and evidence."""
    return Reply(predictions.explain_pair(ServingContext.of(models, dataset), user_id, item_id, max_evidence))


@router.get("/similar-items", response_model=replies.SimilarItems)
def similar_items(dataset: ExistingDataset, models: Models, item_id: IdText, k: K = 10) -> Reply:
    """The items that appeal to the same users, with the cosine as their score."""
    return Reply(similarity.similar_items(ServingContext.of(models, dataset), item_id, k))


@router.get("/similar-users", response_model=replies.SimilarUsers)
def similar_users(dataset: ExistingDataset, models: Models, user_id: IdText, k: K = 10) -> Reply:
    """The users of most similar taste, with the cosine as their score."""
    return Reply(similarity.similar_users(ServingContext.of(models, dataset), user_id, k))


@router.post("/predictions", response_model=replies.Predictions, openapi_extra=_ONLY_READS)
def predict(dataset: ExistingDataset, models: Models, pairs: Annotated[list[schemas.Pair], Batch]) -> Reply:
    """Score pairs of user and item. A rating model gives ratings."""
    context = ServingContext.of(models, dataset)
    scores = predictions.predict(context, [(pair.user_id, pair.item_id) for pair in pairs])
    return Reply({"model_version": context.model.number, "scores": scores.tolist()})


@router.get("/completions", response_model=replies.Completions)
def complete(
    dataset: ExistingDataset, models: Models, user_id: IdText | None = None, item_id: IdText | None = None
) -> Reply:
    """A user's or an item's features, with the gaps that a `joint-completion` model can fill marked as inferred."""
    return Reply(predictions.complete(models, dataset, user_id, item_id))
