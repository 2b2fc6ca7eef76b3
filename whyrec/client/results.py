"""What the client returns. `make client` writes this file from the API's schema."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Fact:
    """A count of users behind what a summary says of other people. It may lag, but is never too high."""

    kind: str
    item_id: str | None = None
    users: int
    of: int | None = None
    window: str | None = None


@dataclass(frozen=True, kw_only=True)
class Term:
    """One line of an explanation's evidence: a cause, and what it adds to the score."""

    kind: str
    id: str | None
    title: str | None = None
    signal: str | None = None
    contribution: float


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """Why an item has its score."""

    summary: str
    facts: list[Fact]
    groups: dict[str, str]
    signals: dict[str, float]
    components: dict[str, float]
    evidence: list[Term] | None = None


@dataclass(frozen=True, kw_only=True)
class ScoredItem:
    """An item of a list, which a rule may have placed."""

    item_id: str
    title: str | None
    score: float
    parent_id: str | None = None
    explanation: Explanation | None = None
    features: dict[str, Any] | None = None
    pinned: bool = False
    promoted: bool = False
    explored: bool = False


@dataclass(frozen=True, kw_only=True)
class ItemGroup:
    """One value of the feature that a list is grouped by, with its items. It has the score of the first."""

    value: Any
    score: float
    items: list[ScoredItem]


@dataclass(frozen=True, kw_only=True)
class Anchor:
    """The user's product that a `because` list goes with."""

    item_id: str
    title: str | None
    heading: str


@dataclass(frozen=True, kw_only=True)
class Recommendations:
    """One user's list, best first."""

    model_version: int | None
    source: str
    user_id: str | None
    items: list[ScoredItem]
    groups: list[ItemGroup] = field(default_factory=list)
    facets: dict[str, dict[str, int]] | None = None
    anchor: Anchor | None = None
    recommendation_id: str | None = None
    variant: str | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class ExplainedScore:
    """One user's score for one item, with its explanation."""

    item_id: str
    title: str | None
    score: float
    parent_id: str | None = None
    model_version: int | None
    source: str
    user_id: str
    explanation: Explanation


@dataclass(frozen=True, kw_only=True)
class SimilarItems:
    """The items that are most like one item."""

    model_version: int | None
    source: str
    item_id: str
    items: list[ScoredItem]
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class ScoredUser:
    """A user with a score."""

    user_id: str
    score: float


@dataclass(frozen=True, kw_only=True)
class Audience:
    """The users who are most likely to want one item."""

    item_id: str
    model_version: int | None
    users: list[ScoredUser]


@dataclass(frozen=True, kw_only=True)
class SimilarUsers:
    """The users whose taste is most like one user's."""

    user_id: str
    model_version: int | None
    users: list[ScoredUser]


@dataclass(frozen=True, kw_only=True)
class CompletedValue:
    """A feature's value, as it was supplied or as it is inferred."""

    value: Any
    inferred: bool
    confidence: float | None = None


@dataclass(frozen=True, kw_only=True)
class Completions:
    """A user's or an item's features, with the gaps filled."""

    model_version: int | None
    features: dict[str, CompletedValue]


@dataclass(frozen=True, kw_only=True)
class Interaction:
    """An interaction as stored, with its item's title."""

    user_id: str
    item_id: str
    title: str | None
    type: str | None
    weight: float | None
    rating: float | None
    timestamp: datetime | None
    basket_id: str | None
    revenue: float | None
    recommendation_id: str | None
    event_id: str | None
    currency: str | None
    own_only: bool
    query: str | None
    parent_id: str | None = None


@dataclass(frozen=True, kw_only=True)
class Edge:
    """An undirected edge as stored, with the lower id as its source."""

    source: str
    target: str
    weight: float | None


@dataclass(frozen=True, kw_only=True)
class SourceEvent:
    """One thing that a delivery came to."""

    received_at: datetime
    topic: str
    action: str
    user_id: str | None = None
    item_id: str | None = None
    type: str | None = None
    weight: float | None = None
    revenue: float | None = None
    currency: str | None = None
    title: str | None = None
    parent_id: str | None = None
    available: bool | None = None


@dataclass(frozen=True, kw_only=True)
class Source:
    """A source, without its secret. Only deliveries with a good signature are counted."""

    name: str
    kind: str
    created_at: datetime
    deliveries: int
    unused: int
    failed: int
    last_delivery_at: datetime | None
    last_error: str | None
    last_error_at: datetime | None
    recent: list[SourceEvent]


@dataclass(frozen=True, kw_only=True)
class Receipt:
    """What a delivery came to."""

    accepted: int
    error: str | None = None


@dataclass(frozen=True, kw_only=True)
class User:
    """A user as stored."""

    user_id: str
    ignored: bool
    features: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Item:
    """An item as stored."""

    item_id: str
    title: str | None
    hidden: bool
    available: bool
    parent_id: str | None = None
    available_from: datetime | None = None
    available_until: datetime | None = None
    features: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Variant:
    """One arm of an experiment."""

    name: str
    share: float
    request: dict[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class Placement:
    """A placement, whose requests hold only the fields that were given."""

    name: str
    request: dict[str, Any]
    public: bool
    variants: list[Variant]
    metric: str | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Lift:
    """The metric relative to the control's, where 0.2 is a fifth more, with its 95% interval."""

    estimate: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class VariantDay:
    """One day's lists, events and revenue. The other figures are running totals, up to the end of that day."""

    name: str | None
    users: int
    responders: int
    compared_users: int
    compared_responders: int
    mixed_users: int
    lists: int
    events: dict[str, int]
    revenue: float
    revenue_by_currency: dict[str, float]
    response_rate: float
    conversion_rate: float
    revenue_per_user: float
    lift: Lift | None


@dataclass(frozen=True, kw_only=True)
class VariantTotals(VariantDay):
    """One variant's figures for the whole period."""

    share: float


@dataclass(frozen=True, kw_only=True)
class ReportDay:
    """One day in UTC. An event counts on the day that its list was shown, and so does a refund however late."""

    date: date
    variants: list[VariantDay]


@dataclass(frozen=True, kw_only=True)
class QueryCount:
    """One query, whatever its case and spacing."""

    query: str
    users: int
    searches: int
    responders: int


@dataclass(frozen=True, kw_only=True)
class Searches:
    """The searches among a report's lists. Unfinished words, repeats within seconds, and later pages are none."""

    searches: int
    empty_searches: int
    is_sample: bool
    commonest: list[QueryCount]
    found_nothing: list[QueryCount]


@dataclass(frozen=True, kw_only=True)
class Report:
    """The results of one experiment, which is a period in which a placement's variants did not change."""

    summary: str
    verdict: str | None
    days_to_verdict: float | None
    warnings: list[str]
    placement: str
    metric: str
    started_at: datetime
    ended_at: datetime | None
    adopted: str | None
    counted_at: datetime | None
    currency: str | None
    currencies: list[str]
    revenue_cap: float | None
    variants: list[VariantTotals]
    days: list[ReportDay]
    searches: Searches | None


@dataclass(frozen=True, kw_only=True)
class ColumnReport:
    """How one column of a file was read."""

    position: int
    name: str
    field: str | None
    is_part: bool = False
    type: str
    note: str | None = None
    samples: list[str]


@dataclass(frozen=True, kw_only=True)
class RowError:
    """A bad row, and what is wrong with it."""

    line: int
    message: str


@dataclass(frozen=True, kw_only=True)
class ImportReport:
    """What an import read from one file, and what it stored."""

    file: str | None
    kind: str
    format: str
    encoding: str | None
    separator: str | None
    header: bool
    dry_run: bool
    rows: int
    imported: int
    skipped: int
    guest_orders: int
    items_described: int
    items_absent: int | None = None
    columns: list[ColumnReport]
    preview: list[dict[str, Any]]
    warnings: list[str]
    errors: list[RowError]
    import_id: str | None = None


@dataclass(frozen=True, kw_only=True)
class ImportedFile:
    """One file of an import. Its kind and counts are known once it is stored."""

    name: str | None
    kind: str | None = None
    imported: int | None = None
    skipped: int | None = None
    items_absent: int | None = None


@dataclass(frozen=True, kw_only=True)
class ImportRecord:
    """A recent import."""

    import_id: str
    status: str
    files: list[ImportedFile]
    started_at: datetime
    finished_at: datetime | None
    undo_until: datetime | None
    undo_first: list[str]


@dataclass(frozen=True, kw_only=True)
class Feed:
    """A feed, and how its last run went."""

    name: str
    url: str
    schedule: Any
    options: dict[str, Any]
    status: Any
    error: str | None
    last_run_at: datetime | None
    last_success_at: datetime | None
    next_run_at: datetime | None
    report: ImportReport | None
    warnings: list[str]


@dataclass(frozen=True, kw_only=True)
class Job:
    """A training job, with its status and progress."""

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
    activates: bool
    warnings: list[str] = field(default_factory=list, compare=False)


@dataclass(frozen=True, kw_only=True)
class Model:
    """One model version, as the API and the commands show it."""

    params: dict[str, Any]
    tuned: bool
    warm_start: bool
    metrics: dict[str, Any]
    components: dict[str, float]
    curves: dict[str, list[float]]
    gate: dict[str, Any] | None
    seconds: dict[str, float]
    version: int
    model: str
    active: bool
    held: bool
    created_at: datetime
    job_id: int
    size_bytes: int
    decisions: list[str]


@dataclass(frozen=True, kw_only=True)
class ComponentSize:
    """How large one component is."""

    norm: float
    rms: float
    share: float


@dataclass(frozen=True, kw_only=True)
class Group:
    """A group of users or of items."""

    label: str
    size: int


@dataclass(frozen=True, kw_only=True)
class Affinities:
    """How much each group of users favours each group of items."""

    user_groups: list[Group]
    item_groups: list[Group]
    affinities: list[list[float]]


@dataclass(frozen=True, kw_only=True)
class Distribution:
    """The spread of the users' or the items' biases."""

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
    """How far an item's mean score lies from the overall mean."""

    item_id: str
    title: str | None
    bias: float
    users: int


@dataclass(frozen=True, kw_only=True)
class Biases:
    """The overall mean score, and how far users and items lie from it."""

    mean_score: float
    users: Distribution
    items: Distribution
    highest_items: list[ItemBias]
    lowest_items: list[ItemBias]
    lowest_established_items: list[ItemBias]
    predicts_ratings: bool


@dataclass(frozen=True, kw_only=True)
class Key:
    """An API key, without its secret."""

    id: str
    role: str
    name: str
    created_at: datetime


@dataclass(frozen=True, kw_only=True)
class NewKey(Key):
    """A newly created API key, with the secret that is shown only once."""

    key: str = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class ShownList:
    """A list that a user was shown."""

    recommendation_id: str
    shown_at: datetime
    placement: str | None
    variant: str | None
    item_ids: list[str]
    query: str | None


@dataclass(frozen=True, kw_only=True)
class UserData:
    """All that is held on one person."""

    user_id: str
    user: User | None
    merged_into: str | None
    interactions: list[Interaction]
    edges: list[Edge]
    impressions: list[ShownList]
    merged_ids: list[str]
    from_sources: list[Any]
    from_imports: list[Any]


@dataclass(frozen=True, kw_only=True)
class AuditEntry:
    """One change, erasure or export."""

    time: datetime
    key: str
    action: str
    target: str


@dataclass(frozen=True, kw_only=True)
class RisingItem:
    """A product in which more users showed interest than in as many days before."""

    item_id: str
    title: str | None
    users: int
    users_before: int
    is_new: bool


@dataclass(frozen=True, kw_only=True)
class Rising:
    """What is rising, the largest gain first."""

    status: str
    summary: str
    items: list[RisingItem]


@dataclass(frozen=True, kw_only=True)
class SeldomBoughtItem:
    """A product that many looked at, and few bought and kept."""

    item_id: str
    title: str | None
    viewers: int
    buyers: int


@dataclass(frozen=True, kw_only=True)
class SeldomBought:
    """What is often viewed and seldom bought, the most missed buyers first."""

    status: str
    summary: str
    items: list[SeldomBoughtItem]
    usual_share: float | None


@dataclass(frozen=True, kw_only=True)
class NamedItem:
    """An item or a product."""

    item_id: str
    title: str | None


@dataclass(frozen=True, kw_only=True)
class Bundle:
    """Two products that are often in one basket."""

    first: NamedItem
    second: NamedItem
    users: int
    baskets: int
    baskets_of_first: int


@dataclass(frozen=True, kw_only=True)
class Bundles:
    """The pairs that would make a bundle, the most users first. No product is in two."""

    status: str
    summary: str
    pairs: list[Bundle]


@dataclass(frozen=True, kw_only=True)
class UnshownItem:
    """A product on sale that was in no logged list."""

    item_id: str
    title: str | None
    users: int


@dataclass(frozen=True, kw_only=True)
class NeverShown:
    """What no placement showed, the most users first."""

    status: str
    summary: str
    items: list[UnshownItem]
    products: int
    lists: int


@dataclass(frozen=True, kw_only=True)
class SoldOutItem:
    """A product, or one size or colour of a product, that is not available."""

    item_id: str
    title: str | None
    is_child: bool
    users: int
    waiting: int


@dataclass(frozen=True, kw_only=True)
class OutOfStock:
    """What is out of stock but wanted, the most users first."""

    status: str
    summary: str
    items: list[SoldOutItem]


@dataclass(frozen=True, kw_only=True)
class Findings:
    """Five findings, each with up to ten examples."""

    counted_at: datetime
    until: datetime
    users: int
    users_counted: int
    rising: Rising
    seldom_bought: SeldomBought
    bundles: Bundles
    never_shown: NeverShown
    out_of_stock: OutOfStock


@dataclass(frozen=True, kw_only=True)
class DatasetSummary:
    """A dataset's name and active model versions."""

    name: str
    instance: str
    active_model: int | None
    active_completion: int | None
    rolled_back_from: int | None


@dataclass(frozen=True, kw_only=True)
class DatasetList:
    """The datasets that the key may read."""

    datasets: list[DatasetSummary]
    role: str
    load_errors: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Counts:
    """The number of records of each kind in a dataset."""

    users: int
    items: int
    interactions: int
    user_edges: int
    item_edges: int


@dataclass(frozen=True, kw_only=True)
class EventTypeSummary:
    """One type of a dataset's events, as it was written."""

    type: str
    count: int
    meaning: str


@dataclass(frozen=True, kw_only=True)
class Dataset(DatasetSummary):
    """A dataset with its record counts, event types and settings."""

    counts: Counts
    event_types: list[EventTypeSummary]
    guessed_types: list[str]
    settings: dict[str, Any]
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class DataCheck:
    """One check: what was found, and what to do if it did not pass."""

    name: str
    passed: bool
    finding: str
    advice: str | None


@dataclass(frozen=True, kw_only=True)
class DataChecks:
    """The checks of one dataset. If `sampled`, their figures are of a part of its events or items."""

    checks: list[DataCheck]
    sampled: bool
