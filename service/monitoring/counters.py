"""What this process counts as it answers requests."""

from functools import lru_cache

from prometheus_client import CollectorRegistry, Counter, Histogram

REGISTRY = CollectorRegistry()
_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)

_requests = Histogram(
    "whyrec_request_duration_seconds",
    "Time from a request's headers to the end of its reply.",
    ["method", "route", "status"],
    buckets=_SECONDS,
    registry=REGISTRY,
)
_recommendations = Counter(
    "whyrec_recommendations",
    "Lists served, by whether the model answered or popularity did.",
    ["dataset", "source"],
    registry=REGISTRY,
)


# Finding a series by its labels costs more than adding to it, so each is found once.
@lru_cache(maxsize=4096)
def latency(method: str, route: str, status: int) -> Histogram:
    return _requests.labels(method, route, status)


@lru_cache(maxsize=4096)
def lists_served(dataset_name: str, from_model: bool) -> Counter:
    return _recommendations.labels(dataset_name, "model" if from_model else "popular")
