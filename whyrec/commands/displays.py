"""Model records, metrics and recommendations for people to read."""

from typing import Any

from whyrec.commands.terminal import print_table, say

_MEASURES = {"ndcg": "NDCG", "recall": "Recall", "precision": "Precision", "map": "MAP"}
_BAR_WIDTH = 24


def show_model(record: dict[str, Any]) -> None:
    how = "tuned" if record["tuned"] else "untuned"
    seconds = sum(record["seconds"].values())
    say(f"Trained version {record['version']} ({record['model']}, {how}) in {seconds:.1f} s. It is now active.")
    show_metrics(record["metrics"])


def show_metrics(metrics: dict[str, Any]) -> None:
    if "rmse" in metrics:
        print_table(["RMSE", "Spearman"], [(metrics["rmse"], metrics["spearman"])])
    if "folds" in metrics:
        errors = [
            (table, name, figures["error"], figures["baseline"])
            for table in ("users", "items")
            for name, figures in metrics.get(table, {}).get("attributes", {}).items()
        ]
        print_table(["Table", "Attribute", "Error", "Error of a blind guess"], errors)
    if "ndcg" in metrics:
        parts = {"Model": metrics, "Popularity": metrics["popularity"]}
        parts |= {"Cold users": metrics.get("cold_users"), "Cold items": metrics.get("cold_items")}
        headings = [f"{title}@{metrics['k']}" for title in _MEASURES.values()]
        rows = (
            (name, *map(part.get, [*_MEASURES, "coverage", "novelty"]))
            for name, part in parts.items()
            if part and part.get("users", 1)
        )
        print_table(["", *headings, "Coverage", "Novelty"], rows)


def show_recommendations(reply: dict[str, Any]) -> None:
    if reply["source"] == "popular":
        cause = "There is no model yet" if reply["model_version"] is None else "Nothing is known of this user"
        say(f"{cause}, so these are the most popular items.")
    items = reply["items"]
    if not any("explanation" in item for item in items):
        rows = ((place, item["item_id"], item["title"], item["score"]) for place, item in enumerate(items, 1))
        print_table(["", "Item", "Title", "Score"], rows)
        return
    for place, item in enumerate(items, 1):
        explanation = item["explanation"]
        say(f"{place}. {item['title'] or item['item_id']}  {item['score']:.3f}")
        say(f"   {explanation['summary']}")
        terms = [(_name(term), term["contribution"]) for term in explanation.get("evidence", ())]
        terms = terms or list(explanation["components"].items())
        largest = max(abs(value) for _, value in terms) or 1
        for name, value in terms:
            bar = ("█" if value > 0 else "░") * round(_BAR_WIDTH * abs(value) / largest)
            say(f"   {value:+.3f} {bar:{_BAR_WIDTH}} {name}")
        print()


def _name(term: dict[str, Any]) -> str:
    if term["kind"] == "friend":
        return "friends" if term["id"] is None else f"friend {term['id']}"
    return term.get("title") or term["id"] or {"baseline": "users in general", "other": "everything else"}[term["kind"]]
