from typing import Annotated

from fastapi import Request

from service.explaining.explanations import MAX_EVIDENCE
from service.guards.access import Need, needs
from service.http.dependencies import ExistingDataset, Models, NameInPath, existing_dataset
from service.http.replies import Reply
from service.http.routing import guarded_router
from service.schemas import recommendations as schemas
from service.schemas.recommendations import Diversity, K, MaxEvidence
from service.schemas.records import Batch, Completions
from service.serving import completions, dispatch, recommendations, similarity
from service.serving.profiles import Visitor
from service.serving.recommendations import Wishes
from service.serving.scene import Scene
from store.records import IdText

router = guarded_router("Recommendations")
_ONLY_READS = needs(Need.READ)


@router.get("/recommendations", response_model=schemas.Recommendations)
async def recommend(
    request: Request,
    dataset: NameInPath,
    user_id: IdText | None = None,
    k: K = 10,
    explain: bool = False,
    max_evidence: MaxEvidence = MAX_EVIDENCE,
    include_seen: bool = False,
    diversity: Diversity = 0,
) -> Reply:
    """The best items for a user. For one of whom nothing is known, the most popular."""
    wishes = Wishes(k, explain, max_evidence, include_seen=include_seen, diversity=diversity)
    return await _answer(request, dataset, Visitor(user_id), wishes)


@router.post("/recommendations", response_model=schemas.Recommendations, openapi_extra=_ONLY_READS)
async def recommend_with_context(request: Request, dataset: NameInPath, body: schemas.RecommendationRequest) -> Reply:
    """The best items for a stored or anonymous user, with more said of them or of the items wanted. Saves nothing."""
    visitor = Visitor(body.user_id, body.history or (), body.friends or (), body.features or {}, body.without or ())
    return await _answer(request, dataset, visitor, Wishes.named_in(vars(body)))


async def _answer(request: Request, name: str, visitor: Visitor, wishes: Wishes) -> Reply:
    # The two busiest routes do without `Depends`, which would add a tenth to their cost.
    dataset = await existing_dataset(request, name)
    return Reply(await dispatch.answer(request.app.state.backend.shelf, dataset, visitor, wishes))


@router.post("/recommendations/batch", response_model=schemas.BatchReply, openapi_extra=_ONLY_READS)
def recommend_batch(dataset: ExistingDataset, models: Models, body: schemas.BatchRequest) -> Reply:
    """One reply for each user, in their order and from one model."""
    scene, wishes = Scene.of(models, dataset), Wishes.named_in(vars(body))
    return Reply({"results": recommendations.recommend_each(scene, body.user_ids, wishes)})


@router.get("/explanations", response_model=schemas.ExplainedScore)
def explain(
    dataset: ExistingDataset, models: Models, user_id: IdText, item_id: IdText, max_evidence: MaxEvidence = MAX_EVIDENCE
) -> Reply:
    """Split one user's score for one item into components and evidence."""
    return Reply(recommendations.explain_pair(Scene.of(models, dataset), user_id, item_id, max_evidence))


@router.get("/similar-items", response_model=schemas.SimilarItems)
def similar_items(dataset: ExistingDataset, models: Models, item_id: IdText, k: K = 10) -> Reply:
    """The items that appeal to the same users, with the cosine as their score."""
    return Reply(similarity.similar_items(Scene.of(models, dataset), item_id, k))


@router.get("/similar-users", response_model=schemas.SimilarUsers)
def similar_users(dataset: ExistingDataset, models: Models, user_id: IdText, k: K = 10) -> Reply:
    """The users of most similar taste, with the cosine as their score."""
    return Reply(similarity.similar_users(Scene.of(models, dataset), user_id, k))


@router.post("/predictions", response_model=schemas.Predictions, openapi_extra=_ONLY_READS)
def predict(dataset: ExistingDataset, models: Models, pairs: Annotated[list[schemas.Pair], Batch]) -> Reply:
    """Score pairs of user and item. A rating model gives ratings."""
    scene = Scene.of(models, dataset)
    scores = recommendations.predict(scene, [(pair.user_id, pair.item_id) for pair in pairs])
    return Reply({"model_version": scene.model_version, "scores": scores.tolist()})


@router.get("/completions", response_model=Completions)
def complete(
    dataset: ExistingDataset, models: Models, user_id: IdText | None = None, item_id: IdText | None = None
) -> Reply:
    """A user's or an item's attributes, with the gaps that a `joint-completion` model can fill marked as inferred."""
    return Reply(completions.complete(models, dataset, user_id, item_id))
