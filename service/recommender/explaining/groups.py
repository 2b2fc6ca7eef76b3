"""The readable names of a model's groups."""

from collections import Counter

from service.loaded.catalogue import Catalogue
from store.snapshots.groups import Groups


def user_group_names(catalogue: Catalogue, groups: Groups) -> list[str]:
    return _names(catalogue, groups, "users", "fans of")


def item_group_names(catalogue: Catalogue, groups: Groups) -> list[str]:
    return _names(catalogue, groups, "items", "items like")


def _names(catalogue: Catalogue, groups: Groups, side: str, lead: str) -> list[str]:
    """A group with no typical attribute is named after a typical item, by its present title and never a hidden one."""
    if len(groups.labels) == 1 and groups.classes is None:
        return [f"all {side}"]
    names: list[str] = []
    taken: Counter[str] = Counter()
    for label, exemplars in zip(groups.labels, groups.exemplars, strict=True):
        if label is None:
            titles = (catalogue.titles[slot] or catalogue.ids[slot] for slot in exemplars if catalogue.listed[slot])
            label = next((name for title in titles if (name := f"{lead} {title}") not in taken), f"other {side}")
        taken[label] += 1
        names.append(label if taken[label] == 1 else f"{label} ({taken[label]})")
    return names
