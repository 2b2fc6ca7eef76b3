"""Import reports, model records, metrics and recommendations for people to read."""

from typing import TYPE_CHECKING, Any

from whyrec.output.terminal import print_table, say

if TYPE_CHECKING:
    from ingest.imports import ImportReport
    from service.recommender.replies import Recommendations
    from store.training.model_record import ModelRecord

_MEASURES = {"ndcg": "NDCG", "recall": "Recall", "precision": "Precision", "map": "MAP"}
_REPLAYED = {
    "engagement": "What came next at {moments:,} moments, each asked just before it happened.",
    "purchase": "What was bought within a week, at {moments:,} moments.",
    "revenue": "What was bought within a week, by its price, at {moments:,} moments.",
}
_RULES = {
    "popularity": "Popularity",
    "own_items": "Own items again",
    "bestsellers": "Bestsellers",
    "open_items": "Own carts and views",
}
_ERRORS_SHOWN = 3
_SAMPLE_LENGTH = 20


def show_report(report: "ImportReport") -> None:
    verb = "would import" if report.dry_run else "imported"
    say(f"{report.file}: {verb} {report.imported:,} of {report.rows:,} rows as {report.kind}.")
    columns = (
        (column.name, column.field or "ignored", column.field and column.type, _first(column.samples), column.note)
        for column in report.columns
    )
    print_table(["Column", "Read as", "Type", "First value", "Note"], columns)
    if report.items_described:
        say(f"It also describes {report.items_described:,} of the items, and fills in what the catalogue lacks.")
    if report.items_absent:
        say(f"It lacks {report.items_absent:,} of the catalogue's items, and so makes them unavailable.")
    for warning in report.warnings:
        say(warning)
    if report.errors:
        lines = ", ".join(str(error.line) for error in report.errors[:_ERRORS_SHOWN])
        say(f"Bad rows begin at line {lines}. --json lists up to a hundred.")
    print()


def _first(samples: list[str]) -> str:
    first = samples[0] if samples else ""
    return first if len(first) <= _SAMPLE_LENGTH else first[: _SAMPLE_LENGTH - 3] + "..."


def show_model(record: "ModelRecord") -> None:
    how = "tuned" if record["tuned"] else "untuned"
    seconds = sum(record["seconds"][stage] for stage in ("load", "tune", "fit", "publish"))
    state = "It is now active." if record["active"] else "It is not active."
    say(f"Trained version {record['version']} ({record['model']}, {how}) in {seconds:.1f} s. {state}")
    if record["metrics"].keys() - {"rule", "signals"}:
        say("On data that was held back:")
    show_metrics(record["metrics"])
    if replay := record["metrics"].get("replay"):
        print()
        show_replay(replay)
    for goal, replay in record["metrics"].get("goals", {}).items():
        print()
        show_replay(replay | {"goal": goal})
    for sentence in record["decisions"]:
        say(sentence)


def show_versions(records: list["ModelRecord"]) -> None:
    if not records:
        say("There is no model yet. Make one with `whyrec train`.")
        return
    rows = (
        (str(record["version"]), record["model"], f"{record['created_at']:%Y-%m-%d %H:%M}", _state(record))
        for record in records
    )
    print_table(["Version", "Model", "Trained (UTC)", "State"], rows)
    for record in records:
        if record["held"]:
            show_active(record)


def _state(record: "ModelRecord") -> str:
    return "held" if record["held"] else "active" if record["active"] else ""


def show_active(record: "ModelRecord") -> None:
    say(f"Version {record['version']} is active.")
    if record["held"]:
        say("A rollback holds it: the schedule waits until you train, or activate the version that you left.")


def show_metrics(metrics: dict[str, Any]) -> None:
    if "rmse" in metrics:
        print_table(["RMSE", "Spearman"], [(metrics["rmse"], metrics["spearman"])])
        print()
    if "folds" in metrics:
        errors = [
            (table, name, figures["error"], figures["baseline"])
            for table in ("users", "items")
            for name, figures in metrics.get(table, {}).get("attributes", {}).items()
        ]
        print_table(["Table", "Attribute", "Error", "Error of a blind guess"], errors)
    if "ndcg" in metrics:
        if metrics.get("model_version", 0) is None:
            say("There is no model yet, so the most popular items are what is served.")
        parts = {"Model": metrics, "Popularity": metrics["popularity"]}
        parts |= {"Cold users": metrics.get("cold_users"), "Cold items": metrics.get("cold_items")}
        headings = [f"{title}@{metrics['k']}" for title in _MEASURES.values()]
        rows = (
            (name, *map(part.get, [*_MEASURES, "coverage", "novelty"]))
            for name, part in parts.items()
            if part and part.get("users", 1)
        )
        print_table(["", *headings, "Coverage", "Novelty"], rows)


def show_replay(replay: dict[str, Any]) -> None:
    say(_REPLAYED[replay.get("goal", "engagement")].format(moments=replay["moments"]))
    names = _RULES | {"trending": f"Trending (half-life {replay.get('trending_half_life', '3 days')})"}
    rules = [(names[name], value) for name, value in replay["rules"].items() if value is not None]
    print_table(["", f"NDCG@{replay['k']}"], [("whyrec", replay["ndcg"]), *rules])
    say(f"The standard error of whyrec's figure is {replay['standard_error']:.4f}.")


def show_recommendations(reply: "Recommendations") -> None:
    items = reply["items"]
    if not items:
        say("There is no item left to recommend to this user.")
        return
    if reply["source"] == "popular":
        cause = (
            "There is no model yet" if reply["model_version"] is None else "Nothing is known of this user that helps"
        )
        say(f"{cause}, so these are the most popular items.")
    if "explanation" in items[0]:
        from whyrec.output.bars import show_explained

        for rank, item in enumerate(items, 1):
            if explanation := item["explanation"]:
                show_explained(rank, item, explanation)
    else:
        rows = ((rank, item["item_id"], item["title"], item["score"]) for rank, item in enumerate(items, 1))
        print_table(["", "Item", "Title", "Score"], rows)
