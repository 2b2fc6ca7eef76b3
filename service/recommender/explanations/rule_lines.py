"""What an explanation says of the rules, the price and the fatigue that moved its item."""

from collections.abc import Sequence

from service.recommender.explanations.evidence import largest_lines
from service.recommender.options import RankingOptions
from service.recommender.replies import EvidenceLine, Explanation
from service.recommender.rules.fatigue import FATIGUE
from service.recommender.rules.reranking import Page
from service.recommender.rules.resolution import Boosts
from solver.numerics.arrays import Vector


def add_rules(explanations: Sequence[Explanation], page: Page, boosts: Boosts | None, options: RankingOptions) -> None:
    """Add to each explanation what the boosts add to its score, and say in its summary what the rules did."""
    if not (boosts or page.has_placed):
        return
    items = page.ranked.items
    by_boost = boosts.contributions(page.shown).tolist() if boosts else [[]] * len(items)
    given = boosts.boosts if boosts else ()
    for explanation, item, values in zip(explanations, items.tolist(), by_boost, strict=True):
        if not (any(values) or page.has_placed):
            explanation["signals"]["rules"] = 0
            continue
        lines = [
            (boost, _rule_line(boost.name or f"boosts.{number}", boost.name or boost.feature, value))
            for number, (boost, value) in enumerate(zip(given, values, strict=True))
            if value
        ]
        # A boost by a number moves every item, so no sentence tells of it.
        by_filter = [line for boost, line in lines if boost.feature is None]
        if options.for_public:
            total = sum(line["contribution"] for line in by_filter)
            explanation["summary"] = _with_rules_for_public(explanation["summary"], total, page, item)
            if len(by_filter) < len(lines):
                _blend_in(explanation, sum(values) - total)
            shown = [_rule_line(None, None, total)] if total else []
        else:
            explanation["summary"] = _with_rules(explanation["summary"], by_filter, page, item)
            shown = [line for _, line in lines]
        if boosts:
            _add(explanation, "rules", shown, options)


def add_term(explanations: Sequence[Explanation], signal: str, values: Vector, options: RankingOptions) -> None:
    """Add to each explanation what a term that is no reason for an item adds to its score: price, or fatigue."""
    for explanation, value in zip(explanations, values.tolist(), strict=True):
        line: EvidenceLine = {"kind": "rule", "id": signal, "title": signal, "signal": signal, "contribution": value}
        _add(explanation, signal, [line] if value else [], options)


def _add(explanation: Explanation, signal: str, lines: Sequence[EvidenceLine], options: RankingOptions) -> None:
    total = sum(line["contribution"] for line in lines)
    explanation["signals"][signal] = total
    explanation["components"]["personal_match" if signal == FATIGUE else "item"] += total
    if lines and (evidence := explanation.get("evidence")) is not None:
        explanation["evidence"] = largest_lines([*evidence, *lines], options.max_evidence)


def _blend_in(explanation: Explanation, amount: float) -> None:
    """Count an amount with what is the same for all shoppers, since by itself it would tell them the shop's margins."""
    explanation["signals"]["trend"] = explanation["signals"].get("trend", 0) + amount
    explanation["components"]["item"] += amount
    if (evidence := explanation.get("evidence")) is not None:
        named = [line for line in evidence if line["kind"] not in ("baseline", "other")]
        rest = amount + sum(line["contribution"] for line in evidence if line["kind"] in ("baseline", "other"))
        explanation["evidence"] = [*named, {"kind": "other", "id": None, "contribution": rest}]


def _rule_line(line_id: str | None, title: str | None, contribution: float) -> EvidenceLine:
    return {"kind": "rule", "id": line_id, "title": title, "signal": "rules", "contribution": contribution}


def _with_rules(summary: str, boosts: Sequence[EvidenceLine], page: Page, product: int) -> str:
    """Add a sentence for each kind of rule that moved an item."""
    sentences = [summary]
    for verb, sign in (("boosted", 1), ("lowered", -1)):
        if moved := [line for line in boosts if line["contribution"] * sign > 0]:
            names = [f"“{line['title']}”" for line in moved if line.get("title")]
            rules = f"the rule{'s' * (len(names) > 1)} {' and '.join(names)}" if names else "a rule"
            sentences.append(f"It is {verb} by {rules}.")
    if product in page.pinned:
        sentences.insert(0, "It is pinned to this place.")
    if product in page.promoted:
        sentences.insert(0, "This place is kept for a promotion.")
    if product in page.explored:
        sentences.insert(0, "It is new or seldom shown, so it is being explored.")
    return " ".join(sentences)


def _with_rules_for_public(summary: str, boost: float, page: Page, product: int) -> str:
    """Tell a shopper that the shop has put an item forward, but not by which rule."""
    if product in page.pinned or product in page.promoted or boost > 0:
        return f"Featured. {summary}"
    return f"Something different. {summary}" if product in page.explored else summary
