"""One sentence for an explanation. It names the largest lines in favour, in their order, and nothing else."""

from collections.abc import Mapping, Sequence

from service.recommender.replies import EvidenceLine, GroupNames

MOST_REASONS = 3
MIN_SHARE = 0.3
"""A lesser reason is named if it gives at least this share of what the first one gives."""

_NOTHING = "Nothing that is known speaks for this item."
_COMPONENTS = {
    "global": "items score well in general",
    "item_group": "its group ({item}) does well with everyone",
    "item": "it does well with everyone",
    "user_group": "your group ({user}) scores items highly",
    "group_affinity": "your group ({user}) favours its group ({item})",
    "user_group_item": "your group ({user}) favours it",
    "user": "you score items highly",
    "user_item_group": "you favour its group ({item})",
    "personal_match": "it matches your own taste",
}


def from_evidence(in_favour: Sequence[EvidenceLine], item_id: str, score: float, rates: bool, group: str | None) -> str:
    """`group` is the user's, where the baseline depends on it."""
    names: dict[str, list[str]] = {}
    for line in in_favour:
        if line["contribution"] >= MIN_SHARE * in_favour[0]["contribution"]:
            itself = line["kind"] == "item" and line["id"] == item_id
            names.setdefault(line["kind"], []).append("it before" if itself else line.get("title") or line["id"] or "")
    return _sentence([_reason(kind, named, rates, group) for kind, named in names.items()], score)


def from_middle(
    in_favour: Sequence[EvidenceLine], score: float, scale: tuple[float, float]
) -> tuple[list[EvidenceLine], float]:
    """Count the baseline and the score from the middle of a rating scale: two stars of five are not in favour."""
    middle = sum(scale) / 2
    moved = [line.copy() for line in in_favour]
    for line in moved:
        line["contribution"] -= middle * (line["kind"] == "baseline")
    kept = [line for line in moved if line["contribution"] > 0]
    return sorted(kept, key=lambda line: -line["contribution"]), score - middle


def from_components(components: Mapping[str, float], groups: GroupNames, score: float) -> str:
    first, second = sorted(components, key=lambda name: -components[name])[:2]
    named = [
        name for name in (first, second) if components[name] > 0 and components[name] >= MIN_SHARE * components[first]
    ]
    return _sentence([_COMPONENTS[name].format_map(groups) for name in named], score)


def from_popularity(share: float) -> str:
    if not share:
        return "No likes of it have been counted yet. It fills the list."
    return f"Because it is popular: {f'{share:.0%}' if share >= 0.01 else 'under 1%'} of users liked it."


def _reason(kind: str, names: list[str], rates: bool, group: str | None) -> str:
    if kind == "item":
        # A low rating of an unlike item counts in favour too, so a rating model does not say "liked".
        return f"{'your ratings of' if rates else 'you liked'} {_joined(names)}{' point to it' if rates else ''}"
    if kind == "feature":
        return f"it suits users with {_joined(names)}"
    if kind == "baseline":
        return f"it suits your group ({group})" if group else "it suits users in general"
    if not names[0]:
        return "it suits your friends' taste"
    return f"it suits the taste of your friend{'s' if len(names) > 1 else ''} {_joined(names)}"


def _joined(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _sentence(reasons: list[str], score: float) -> str:
    if not reasons:
        return _NOTHING
    return f"{'Because' if score > 0 else 'A poor match, although'} {', and '.join(reasons)}."
