"""An example of every operation's request and reply, by operation id, all from the demo shop.

Each request succeeds there as it is. Those that delete name what the others do not need.
"""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Example:
    """The example request and reply of one operation."""

    reply: Any = None
    request: Any = None
    parameters: dict[str, Any] = field(default_factory=dict)
    """Laid over `PARAMETERS`. None leaves one out."""


PARAMETERS = {
    "user_id": "shopper-1",
    "item_id": "sleeping-bag-classic",
    "source": "shopper-1",
    "kind": "interactions",
    "name": "demo-for-you",
    "version": 1,
    "job_id": 1,
    "key_id": "3f9a1c27b04e",
    "import_id": "5be0c2a917d4",
}

_NOON = "2024-03-01T12:00:00Z"
_SERVED = {"model_version": 3, "source": "model"}
_SLEEPING_BAG = {"item_id": "sleeping-bag-classic", "title": "Trekking sleeping bag"}
_TENT = {"item_id": "tent-classic", "title": "Trekking tent"}
_USER = {"user_id": "shopper-1", "ignored": False, "features": {"newsletter": "camping", "age": 31}}
_ITEM = _SLEEPING_BAG | {"hidden": False, "available": True, "features": {"category": "camping", "price": 38}}
_EVENT = {"user_id": "shopper-1", "item_id": "tent-classic", "type": "purchase", "timestamp": _NOON}
_SALE = {"basket_id": "order-1001", "revenue": 9.99, "currency": "EUR", "event_id": "order-1001-1"}
_FROM_LIST = {"recommendation_id": "r06129832a5f0001c9e42b7"}
_FINDINGS = {
    "counted_at": _NOON,
    "until": _NOON,
    "users": 600,
    "users_counted": 600,
    "rising": {
        "status": "found",
        "summary": "Trekking tent is rising: 54 people bought it in 7 days, up from 9 in the 7 days before.",
        "items": [_TENT | {"users": 54, "users_before": 9, "is_new": False}],
    },
    "seldom_bought": {
        "status": "unknown",
        "summary": "This needs both views and purchases, and the events have no views.",
        "items": [],
        "usual_share": None,
    },
    "bundles": {
        "status": "found",
        "summary": "Trekking tent and Trekking sleeping bag would make a bundle: 20 people bought both at once, and 40%"
        " of the orders with the first have the second.",
        "pairs": [{"first": _TENT, "second": _SLEEPING_BAG, "users": 20, "baskets": 20, "baskets_of_first": 50}],
    },
    "never_shown": {
        "status": "none",
        "summary": "Every product on sale was in one of the 4,200 lists of the last 7 days.",
        "items": [],
        "products": 0,
        "lists": 4200,
    },
    "out_of_stock": {"status": "none", "summary": "No item is marked as not available.", "items": []},
}
_FRIENDSHIP = {"source": "shopper-2", "target": "shopper-1", "weight": 1.0}
_LINK = {"source": "tent-classic", "target": "sleeping-bag-classic", "weight": 0.5}
_ONE = {"accepted": 1}
_LAST_PAGE = {"next_cursor": None}
_KEY = {"id": PARAMETERS["key_id"], "role": "read", "name": "shop front", "created_at": _NOON}
_NAMED_SHOP = {"name": "shop"}
_TRACKED_VIEW = {
    "type": "track",
    "event": "Product Viewed",
    "messageId": "5f0c1d2e",
    "userId": "shopper-1",
    "timestamp": _NOON,
    "properties": {"product_id": "tent-classic"},
}
_UNDERSTOOD = {"action": "interaction", "user_id": "shopper-1", "item_id": "tent-classic", "type": "Product Viewed"}
_SOURCE = _NAMED_SHOP | {
    "kind": "rudderstack",
    "created_at": _NOON,
    "deliveries": 1,
    "unused": 0,
    "failed": 0,
    "last_delivery_at": _NOON,
    "last_error": None,
    "last_error_at": None,
    "recent": [{"received_at": _NOON, "topic": "track"} | _UNDERSTOOD],
}
_SUMMARY = {
    "name": "default",
    "instance": "a41c09e7b3d85f2260c7e91b",
    "active_model": 3,
    "active_completion": None,
    "rolled_back_from": None,
}
_WEIGHTS = {"event_weights": {"view": 1, "purchase": 2, "dislike": -1}}
_DATASET = _SUMMARY | {
    "counts": {"users": 2000, "items": 15000, "interactions": 75000, "user_edges": 12000, "item_edges": 0},
    "event_types": [
        {"type": "view", "count": 70000, "meaning": "look"},
        {"type": "purchase", "count": 5000, "meaning": "purchase"},
    ],
    "guessed_types": [],
    "settings": _WEIGHTS | {"min_rating": None, "name_friends": False, "keep_models": 10},
}

_COMPONENTS = {
    "global": 0.01,
    "item_group": 0.04,
    "item": 0.2,
    "user_group": 0.0,
    "group_affinity": 0.1,
    "user_group_item": 0.15,
    "user": 0.01,
    "user_item_group": 0.05,
    "personal_match": 0.25,
}
_SHARES = {name: round(part / 0.81, 3) for name, part in _COMPONENTS.items()}
_SCORED = _SLEEPING_BAG | {"score": 0.81}
_EXPLAINED = _SCORED | {
    "explanation": {
        "summary": "People who bought Trekking tent often bought this later (42 of 57).",
        "facts": [{"kind": "followed", "item_id": "tent-classic", "users": 42, "of": 57}],
        "groups": {"user": "newsletter: camping", "item": "category: camping"},
        "signals": {"taste": 0.63, "sequence": 0.2, "trend": -0.02},
        "components": _COMPONENTS,
        "evidence": [
            {"kind": "item", "id": "tent-classic", "title": "Trekking tent", "signal": "taste", "contribution": 0.42},
            {"kind": "friend", "id": "shopper-2", "signal": "taste", "contribution": 0.12},
            {"kind": "feature", "id": "newsletter=camping", "signal": "taste", "contribution": 0.05},
            {"kind": "baseline", "id": None, "signal": "trend", "contribution": -0.02},
            {"kind": "other", "id": None, "contribution": 0.24},
        ],
    }
}
_FOR_SHOPPER = {"user_id": "shopper-1"} | _SERVED

_ORDER = {"model": "one-class", "params": {"rank": 32}, "tune": False}
_QUEUED = {
    "id": 7,
    **_ORDER,
    "trigger": "request",
    "status": "queued",
    "stage": None,
    "progress": 0,
    "model_version": None,
    "error": None,
    "created_at": _NOON,
    "started_at": None,
    "finished_at": None,
    "activates": True,
    "warnings": [],
}
_RUNNING = _QUEUED | {"status": "running", "stage": "training", "progress": 0.6, "started_at": _NOON}
_MODEL = {
    "version": 3,
    "model": "one-class",
    "active": True,
    "held": False,
    "created_at": _NOON,
    "job_id": 7,
    "size_bytes": 5_200_000,
    "params": {"rank": 32, "seed": 0},
    "tuned": False,
    "warm_start": False,
    "metrics": {"k": 20, "ndcg": 0.25, "recall": 0.27, "popularity": {"ndcg": 0.09, "recall": 0.11}},
    "components": _SHARES,
    "curves": {"objective": [9100.0, 7400.0, 7150.0]},
    "gate": None,
    "seconds": {"load": 0.4, "tune": 0, "fit": 2.1, "publish": 0.3},
    "decisions": ["People seldom come back to an item here, so lists leave out what a user has had."],
}
_SPREAD = {"count": 2000, "std": 0.04, "min": -0.1, "p5": -0.06, "median": 0.0, "p95": 0.07, "max": 0.2}
_HISTOGRAM = {"edges": [-0.1, 0, 0.1, 0.2], "counts": [1000, 960, 40]}
_IMPORT = {
    "import_id": PARAMETERS["import_id"],
    "status": "imported",
    "files": [{"name": None, "kind": "interactions", "imported": 1, "skipped": 0, "items_absent": 0}],
    "started_at": _NOON,
    "finished_at": _NOON,
    "undo_until": "2024-03-08T12:00:00Z",
    "undo_first": [],
}
_REPORT = {
    "import_id": PARAMETERS["import_id"],
    "file": None,
    "kind": "interactions",
    "format": "csv",
    "encoding": "utf-8",
    "separator": ",",
    "header": True,
    "dry_run": False,
    "rows": 1,
    "imported": 1,
    "skipped": 0,
    "guest_orders": 0,
    "items_described": 0,
    "items_absent": 0,
    "columns": [
        {
            "position": 1,
            "name": "CustomerID",
            "field": "user_id",
            "is_part": False,
            "type": "id",
            "note": None,
            "samples": ["shopper-1"],
        },
        {
            "position": 2,
            "name": "sku",
            "field": "item_id",
            "is_part": False,
            "type": "id",
            "note": None,
            "samples": ["tent-classic"],
        },
    ],
    "preview": [{"user_id": "shopper-1", "item_id": "tent-classic"}],
    "warnings": [],
    "errors": [],
}
_FEED_DEFINITION = {"url": "https://shop.example/feed.xml", "schedule": None}
_FEED: dict[str, Any] = _FEED_DEFINITION | {
    "name": "catalogue",
    "options": {},
    "status": "failed",
    "error": "shop.example answered 503 Service Unavailable.",
    "last_run_at": _NOON,
    "last_success_at": None,
    "next_run_at": None,
    "report": None,
    "warnings": [],
}
_OF_FEED = {"name": _FEED["name"]}
_DEFINITION = {
    "request": {"k": 8, "explain": True},
    "public": True,
    "variants": [
        {"name": "control", "share": 0.5, "request": {"strategy": "trending"}},
        {"name": "whyrec", "share": 0.5},
    ],
}
_PLACEMENT = {"name": "home"} | _DEFINITION
_RESULTS = [
    {"name": "control", "users": 5000, "responders": 500, "lists": 9100, "events": {"click": 640, "purchase": 41}}
    | {"revenue": 409.59, "revenue_by_currency": {"EUR": 409.59}, "response_rate": 0.1, "lift": None}
    | {"compared_users": 5000, "compared_responders": 500, "mixed_users": 21}
    | {"conversion_rate": 0.03, "revenue_per_user": 0.31},
    {"name": "whyrec", "users": 5000, "responders": 650, "lists": 9300, "events": {"click": 870, "purchase": 58}}
    | {"revenue": 579.42, "revenue_by_currency": {"EUR": 579.42}}
    | {"response_rate": 0.13, "lift": {"estimate": 0.3, "low": 0.08, "high": 0.57}}
    | {"compared_users": 5000, "compared_responders": 650, "mixed_users": 17}
    | {"conversion_rate": 0.034, "revenue_per_user": 0.35},
]
_PLACEMENT_REPORT = {
    "placement": PARAMETERS["name"],
    "started_at": _NOON,
    "ended_at": None,
    "adopted": None,
    "counted_at": None,
    "metric": "response",
    "days_to_verdict": None,
    "revenue_cap": None,
    "currencies": ["EUR"],
    "currency": "EUR",
    "variants": [variant | {"share": 0.5} for variant in _RESULTS],
    "days": [{"date": "2024-03-01", "variants": _RESULTS}],
    "verdict": "whyrec",
    "summary": "whyrec wins: 13.0% of its users responded within 7 days, against 10.0% with control. Adopt it.",
    "warnings": [],
    "searches": {
        "searches": 14,
        "empty_searches": 2,
        "is_sample": False,
        "commonest": [{"query": "tent", "users": 9, "searches": 12, "responders": 5}],
        "found_nothing": [{"query": "kayak", "users": 2, "searches": 2, "responders": 0}],
    },
}
_LIST_COLUMNS = "user_id,rank,item_id,title,score,source,model_version"
_LIST_ROW = '"shopper-1",1,"sleeping-bag-classic","Trekking sleeping bag",0.81,"model",3'

EXAMPLES = {
    "recommend": Example(_FOR_SHOPPER | {"items": [_EXPLAINED]}),
    "recommend_with_context": Example(
        {"user_id": None, **_SERVED, "items": [_SCORED]},
        {"history": ["tent-classic"], "k": 1, "filter": {"category": "camping", "price": {"lte": 60}}},
    ),
    "recommend_page": Example(
        {
            "shelves": [
                _FOR_SHOPPER | {"items": [_SCORED], "anchor": _TENT | {"heading": "Because you bought Trekking tent"}},
                _FOR_SHOPPER | {"items": [_TENT | {"score": 1.3}]},
            ]
        },
        {"user_id": "shopper-1", "shelves": [{"strategy": "because", "k": 1}, {"strategy": "trending", "k": 1}]},
    ),
    "recommend_batch": Example({"results": [_FOR_SHOPPER | {"items": [_SCORED]}]}, {"user_ids": ["shopper-1"], "k": 1}),
    "explain": Example(_FOR_SHOPPER | _EXPLAINED),
    "similar_items": Example({"item_id": "sleeping-bag-classic", **_SERVED, "items": [_TENT | {"score": 0.93}]}),
    "audience": Example(
        {"item_id": "sleeping-bag-classic", "model_version": 3, "users": [{"user_id": "shopper-2", "score": 2.4}]}
    ),
    "similar_users": Example(
        {"user_id": "shopper-1", "model_version": 3, "users": [{"user_id": "shopper-2", "score": 0.88}]}
    ),
    "predict": Example(
        {"model_version": 3, "scores": [0.81]}, [{"user_id": "shopper-1", "item_id": "sleeping-bag-classic"}]
    ),
    "complete": Example(
        {"model_version": 4, "features": {"newsletter": {"value": "camping", "inferred": True, "confidence": 0.7}}},
        parameters={"item_id": None},
    ),
    "add_interactions": Example(_ONE, [_EVENT | _SALE]),
    "list_interactions": Example(
        {
            "interactions": [
                _EVENT
                | _SALE
                | {"title": "Trekking tent", "weight": None, "rating": None, "own_only": False, "query": "tent"}
                | _FROM_LIST
            ],
            **_LAST_PAGE,
        }
    ),
    "add_user_edges": Example(_ONE, [_FRIENDSHIP]),
    "list_user_edges": Example({"edges": [_FRIENDSHIP], **_LAST_PAGE}),
    "add_item_edges": Example(_ONE, [_LINK]),
    "list_item_edges": Example({"edges": [_LINK], **_LAST_PAGE}),
    "add_users": Example(_ONE, [_USER]),
    "list_users": Example({"users": [_USER], **_LAST_PAGE}),
    "get_user": Example(_USER),
    "merge_users": Example({"moved": 5}, {"source": "old-account-8c1", "target": "shopper-1"}),
    "add_items": Example(_ONE, [_ITEM]),
    "list_items": Example({"items": [_ITEM], **_LAST_PAGE}),
    "get_item": Example(_ITEM),
    "import_file": Example(_REPORT, "CustomerID,sku\nshopper-1,tent-classic\n"),
    "list_imports": Example({"imports": [_IMPORT]}),
    "get_import": Example(_IMPORT),
    "undo_import": Example(_IMPORT | {"status": "undone", "undo_until": None}),
    "export_file": Example(
        f'user_id,item_id,type,weight,rating,timestamp\n"shopper-1","tent-classic","purchase",,,"{_NOON}"\n',
        parameters={"item_id": None, "source": None},
    ),
    "export_recommendations": Example(f"{_LIST_COLUMNS}\n{_LIST_ROW}\n"),
    "export_recommendations_for": Example(
        f'{_LIST_COLUMNS},price\n{_LIST_ROW},"38"\n',
        {"user_ids": ["shopper-1"], "k": 1, "fields": ["price"]},
    ),
    "put_feed": Example(_FEED, _FEED_DEFINITION, _OF_FEED),
    "get_feed": Example(_FEED, parameters=_OF_FEED),
    "list_feeds": Example({"feeds": [_FEED]}),
    "run_feed": Example(_FEED | {"status": "queued", "next_run_at": _NOON}, parameters=_OF_FEED),
    "delete_feed": Example(parameters=_OF_FEED),
    "put_placement": Example(_PLACEMENT, _DEFINITION, {"name": "home"}),
    "get_placement": Example(_PLACEMENT | {"name": PARAMETERS["name"]}),
    "list_placements": Example({"placements": [_PLACEMENT]}),
    "get_report": Example(_PLACEMENT_REPORT),
    "adopt_variant": Example(_PLACEMENT | {"variants": []}, {"variant": "whyrec"}, {"name": "home"}),
    "delete_user": Example(parameters={"user_id": "shopper-99"}),
    "delete_item": Example(parameters={"item_id": "trowel-basic"}),
    "delete_interactions": Example(parameters={"user_id": "shopper-98"}),
    "delete_placement": Example(parameters={"name": "demo-new"}),
    "start_job": Example(_QUEUED, _ORDER),
    "list_jobs": Example({"jobs": [_RUNNING]}),
    "get_job": Example(_RUNNING),
    "cancel_job": Example(_QUEUED | {"status": "cancelled", "finished_at": _NOON}),
    "list_models": Example({"models": [_MODEL]}),
    "get_model": Example(_MODEL),
    "activate_model": Example(_MODEL),
    "get_components": Example({"components": {"personal_match": {"norm": 164.0, "rms": 0.03, "share": 0.309}}}),
    "get_affinities": Example(
        {
            "user_groups": [
                {"label": "newsletter: camping", "size": 1000},
                {"label": "newsletter: coffee", "size": 1000},
            ],
            "item_groups": [{"label": "category: camping", "size": 7500}, {"label": "category: coffee", "size": 7500}],
            "affinities": [[0.1, -0.1], [-0.1, 0.1]],
        }
    ),
    "get_biases": Example(
        {
            "mean_score": 0.01,
            "users": _SPREAD | _HISTOGRAM,
            "items": _SPREAD | _HISTOGRAM | {"count": 15000, "counts": [7500, 7200, 300]},
            "highest_items": [_SLEEPING_BAG | {"bias": 0.2, "users": 310}],
            "lowest_items": [{"item_id": "trowel-basic", "title": None, "bias": -0.1, "users": 4}],
            "lowest_established_items": [_TENT | {"bias": -0.05, "users": 40}],
            "predicts_ratings": False,
        }
    ),
    "create_key": Example(_KEY | {"key": f"wr_{_KEY['id']}_{'0' * 48}"}, {"role": "read", "name": "shop front"}),
    "create_user_token": Example(
        {"token": "eyJhbGciOiJIUzI1NiJ9.…"},
        {"user_id": "shopper-1", "ttl_seconds": 3600, "visitor_id": "anon:5d41402abc4b2a76b9719d911017c592"},
    ),
    "list_sources": Example({"sources": [_SOURCE]}),
    "put_source": Example(_SOURCE, {"kind": "rudderstack", "secret": "a-long-random-secret"}, _NAMED_SHOP),
    "get_source": Example(_SOURCE, None, _NAMED_SHOP),
    "delete_source": Example(parameters=_NAMED_SHOP),
    "receive_webhook": Example({"accepted": 1, "error": None}, _TRACKED_VIEW, _NAMED_SHOP),
    "get_user_data": Example(
        {
            "user_id": "shopper-1",
            "user": _USER,
            "merged_into": None,
            "interactions": [],
            "edges": [_FRIENDSHIP],
            "impressions": [
                _FROM_LIST
                | {"shown_at": _NOON, "placement": "home", "variant": None, "item_ids": ["tent-classic"], "query": None}
            ],
            "merged_ids": ["anon:5d41402abc4b2a76b9719d911017c592"],
            "from_sources": [],
            "from_imports": [],
        }
    ),
    "list_audit": Example(
        {"entries": [{"time": _NOON, "key": "admin", "action": "settings.change", "target": "schedule"}]} | _LAST_PAGE
    ),
    "list_keys": Example({"keys": [_KEY]}),
    "list_datasets": Example({"datasets": [_SUMMARY], "role": "admin"}),
    "get_dataset": Example(_DATASET),
    "check_data": Example(
        {
            "checks": [
                {"name": "event_times", "passed": True, "finding": "Events with no time: 0 of 20,000.", "advice": None}
            ],
            "sampled": True,
        }
    ),
    "get_findings": Example(_FINDINGS),
    "change_settings": Example(_DATASET, _WEIGHTS),
    "check_health": Example({"status": "ok"}),
    "check_readiness": Example({"status": "ready", "redis": "unused"}),
    "get_metrics": Example('# TYPE whyrec_model_age_seconds gauge\nwhyrec_model_age_seconds{dataset="default"} 3600\n'),
}
