"""What the client returns. The fields are those of the API's replies."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Term:
    """One cause of a score. `kind` is item, friend, feature, baseline or other."""

    kind: str
    id: str | None
    title: str | None = None
    contribution: float


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """`components` sum to the score. So does `evidence`, where the model has it."""

    summary: str
    groups: dict[str, str]
    components: dict[str, float]
    evidence: list[Term] | None = None


@dataclass(frozen=True, kw_only=True)
class ScoredItem:
    item_id: str
    title: str | None
    score: float
    explanation: Explanation | None = None


@dataclass(frozen=True, kw_only=True)
class ScoredUser:
    user_id: str
    score: float


@dataclass(frozen=True, kw_only=True)
class Recommendations:
    """`source` is model or popular."""

    user_id: str | None
    model_version: int | None
    source: str
    items: list[ScoredItem]


@dataclass(frozen=True, kw_only=True)
class ExplainedScore:
    user_id: str
    item_id: str
    title: str | None
    model_version: int | None
    source: str
    score: float
    explanation: Explanation


@dataclass(frozen=True, kw_only=True)
class SimilarItems:
    item_id: str
    model_version: int | None
    source: str
    items: list[ScoredItem]


@dataclass(frozen=True, kw_only=True)
class SimilarUsers:
    user_id: str
    model_version: int | None
    users: list[ScoredUser]


@dataclass(frozen=True, kw_only=True)
class CompletedValue:
    value: Any
    inferred: bool
    confidence: float | None = None


@dataclass(frozen=True, kw_only=True)
class Completions:
    model_version: int | None
    features: dict[str, CompletedValue]


@dataclass(frozen=True, kw_only=True)
class User:
    user_id: str
    features: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Item:
    item_id: str
    title: str | None
    hidden: bool
    features: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Interaction:
    user_id: str
    item_id: str
    title: str | None
    type: str | None
    weight: float | None
    rating: float | None
    timestamp: datetime | None


@dataclass(frozen=True, kw_only=True)
class Edge:
    source: str
    target: str
    weight: float | None


@dataclass(frozen=True, kw_only=True)
class ColumnReport:
    position: int
    name: str
    field: str | None
    type: str
    note: str | None = None
    samples: list[str]


@dataclass(frozen=True, kw_only=True)
class RowError:
    line: int
    message: str


@dataclass(frozen=True, kw_only=True)
class ImportReport:
    kind: str
    format: str
    encoding: str | None
    separator: str | None
    header: bool
    dry_run: bool
    rows: int
    imported: int
    skipped: int
    columns: list[ColumnReport]
    preview: list[dict[str, Any]]
    warnings: list[str]
    errors: list[RowError]


@dataclass(frozen=True, kw_only=True)
class Job:
    """`status` is queued, running, succeeded, failed or cancelled."""

    id: int
    model: str
    params: dict[str, Any]
    tune: bool | None
    trigger: str
    status: str
    stage: str | None
    progress: float
    model_version: int | None
    error: str | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


@dataclass(frozen=True, kw_only=True)
class Model:
    version: int
    model: str
    active: bool
    created_at: datetime
    job_id: int
    size_bytes: int
    params: dict[str, Any]
    tuned: bool
    warm_start: bool
    metrics: dict[str, Any]
    components: dict[str, float]
    curves: dict[str, list[float]]
    gate: dict[str, Any] | None
    seconds: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class ComponentSize:
    norm: float
    rms: float
    share: float


@dataclass(frozen=True, kw_only=True)
class Group:
    label: str
    size: int


@dataclass(frozen=True, kw_only=True)
class Affinities:
    """`affinities` has a row for each user group."""

    user_groups: list[Group]
    item_groups: list[Group]
    affinities: list[list[float]]


@dataclass(frozen=True, kw_only=True)
class Distribution:
    """`counts` is a histogram between the `edges`."""

    count: int
    std: float
    min: float
    p5: float
    median: float
    p95: float
    max: float
    edges: list[float]
    counts: list[int]


@dataclass(frozen=True, kw_only=True)
class ItemBias:
    item_id: str
    title: str | None
    bias: float


@dataclass(frozen=True, kw_only=True)
class Biases:
    mean_score: float
    users: Distribution
    items: Distribution
    highest_items: list[ItemBias]
    lowest_items: list[ItemBias]


@dataclass(frozen=True, kw_only=True)
class Counts:
    users: int
    items: int
    interactions: int
    user_edges: int
    item_edges: int


@dataclass(frozen=True, kw_only=True)
class DatasetSummary:
    name: str
    active_model: int | None
    active_completion: int | None


@dataclass(frozen=True, kw_only=True)
class DatasetList:
    """`role` is what the key may do with them: admin, write or read."""

    datasets: list[DatasetSummary]
    role: str


@dataclass(frozen=True, kw_only=True)
class Dataset(DatasetSummary):
    counts: Counts
    settings: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Key:
    id: str
    role: str
    name: str
    created_at: datetime


@dataclass(frozen=True, kw_only=True)
class NewKey(Key):
    key: str = field(repr=False)
