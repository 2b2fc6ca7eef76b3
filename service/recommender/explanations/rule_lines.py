"""What an explanation says of the rules that moved its item."""

from collections.abc import Sequence

from service.recommender.explanations.evidence import largest_lines
from service.recommender.options import RankingOptions
from service.recommender.replies import EvidenceLine, Explanation
from service.recommender.rules.reranking import Page
from service.recommender.rules.resolution import Boosts


def add_rules(explanations: Sequence[Explanation], page: Page, boosts: Boosts | None, options: RankingOptions) -> None:
    """Add to each explanation what the boosts add to its score, and say in its summary what the rules did."""
    if not (boosts or page.pinned or page.explored):
        return
    items = page.ranked.items
    by_boost = boosts.contributions(page.shown).tolist() if boosts else [[]] * len(items)
    names = [boost.name for boost in boosts.boosts] if boosts else []
    for explanation, item, values in zip(explanations, items.tolist(), by_boost, strict=True):
        total = sum(values)
        placed = {"is_pinned": item in page.pinned, "is_explored": item in page.explored}
        if options.for_public:
            lines = [_rule_line(None, None, total)] if total else []
            explanation["summary"] = _with_rules_for_public(explanation["summary"], total, **placed)
        else:
            numbered = enumerate(zip(names, values, strict=True))
            lines = [_rule_line(name or f"boosts.{number}", name, value) for number, (name, value) in numbered if value]
            explanation["summary"] = _with_rules(explanation["summary"], lines, **placed)
        if boosts:
            explanation["signals"]["rules"] = total
            explanation["components"]["item"] += total
        if lines and (evidence := explanation.get("evidence")) is not None:
            explanation["evidence"] = largest_lines([*evidence, *lines], options.max_evidence)


def _rule_line(line_id: str | None, title: str | None, contribution: float) -> EvidenceLine:
    return {"kind": "rule", "id": line_id, "title": title, "signal": "rules", "contribution": contribution}


def _with_rules(summary: str, boosts: Sequence[EvidenceLine], *, is_pinned: bool, is_explored: bool) -> str:
    """Add a sentence for each kind of rule that moved an item."""
    sentences = [summary]
    for verb, sign in (("boosted", 1), ("lowered", -1)):
        if moved := [line for line in boosts if line["contribution"] * sign > 0]:
            names = [f"“{line['title']}”" for line in moved if line.get("title")]
            rules = f"the rule{'s' * (len(names) > 1)} {' and '.join(names)}" if names else "a rule"
            sentences.append(f"It is {verb} by {rules}.")
    if is_pinned:
        sentences.insert(0, "It is pinned to this place.")
    if is_explored:
        sentences.insert(0, "It is new or seldom shown, so it is being explored.")
    return " ".join(sentences)


def _with_rules_for_public(summary: str, boost: float, *, is_pinned: bool, is_explored: bool) -> str:
    """Tell a shopper that the shop has put an item forward, but not by which rule."""
    if is_pinned or boost > 0:
        return f"Featured. {summary}"
    return f"Something different. {summary}" if is_explored else summary
