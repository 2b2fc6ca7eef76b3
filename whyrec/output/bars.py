"""An explained recommendation, drawn as bars to either side of zero."""

import sys
from typing import TYPE_CHECKING

from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from whyrec.output.terminal import draw, printable

if TYPE_CHECKING:
    from service.recommender.replies import EvidenceLine, Explanation, RecommendedItem

_WIDTH = 24
_LONGEST_NAME = 40
_COMPONENTS = {
    "global": "the average score",
    "item_group": "the item's group",
    "item": "the item itself",
    "user_group": "the user's group",
    "group_affinity": "user's group and item's group",
    "user_group_item": "user's group and this item",
    "user": "the user in general",
    "user_item_group": "this user and item's group",
    "personal_match": "personal match",
}
_UNNAMED = {"friend": "friends", "baseline": "users in general"}


def show_explained(rank: int, item: "RecommendedItem", explanation: "Explanation") -> None:
    """Draw an item's signals, evidence and components. Each of the three sums to the score, and has its own scale."""
    name = f"{item['title']} ({item['item_id']})" if item["title"] else item["item_id"]
    draw(Text(printable(f"{rank}. {name}  {item['score']:.4f}"), "bold"))
    draw(Padding(Text(printable(explanation["summary"])), (0, 0, 0, 3), expand=False))
    evidence = explanation.get("evidence") or []
    signals = explanation["signals"]
    views = {
        "Signals": list(signals.items()) if len(signals) > 1 else [],
        "Evidence": [(_name(line), line["contribution"]) for line in evidence if line["kind"] != "other"],
        "Components": [(_COMPONENTS[name], part) for name, part in explanation["components"].items() if round(part, 4)],
    }
    lengths = {heading: _lengths([value for _, value in parts]) for heading, parts in views.items()}
    axis = -min([0, *(length for view in lengths.values() for length in view)])
    table = Table.grid(padding=(0, 2))
    table.add_column(max_width=_LONGEST_NAME, overflow="fold")
    table.add_column(justify="right", no_wrap=True)
    table.add_column(no_wrap=True)
    for heading, parts in views.items():
        if parts:
            table.add_row(Text(heading, "dim"))
        for (name, value), length in zip(parts, lengths[heading], strict=True):
            table.add_row(_label(name), f"{value:+.4f}", _bar(length, axis))
        # The sum of a long history's small lines has no bar, which would dwarf those that are named.
        for line in evidence if heading == "Evidence" else ():
            if line["kind"] == "other":
                table.add_row(_label("everything else"), f"{line['contribution']:+.4f}")
    draw(Padding(table, (0, 0, 1, 3), expand=False))


def _lengths(values: list[float]) -> list[int]:
    span = max([0, *values]) - min([0, *values]) or 1
    return [round(_WIDTH * value / span) for value in values]


def _label(name: str) -> Padding:
    return Padding(Text(printable(name)), (0, 0, 0, 2))


def _bar(length: int, axis: int) -> Text:
    block, line = "█│" if sys.stdout.encoding.lower().startswith("utf") else "#|"
    against = max(-length, 0)
    towards = max(length, 0)
    return Text.assemble(" " * (axis - against), (block * against, "red"), (line, "dim"), (block * towards, "green"))


def _name(line: "EvidenceLine") -> str:
    if line.get("signal") == "trend":
        return "its popularity"
    if line["id"] is None:
        return _UNNAMED.get(line["kind"], line["kind"])
    return f"friend {line['id']}" if line["kind"] == "friend" else line.get("title") or line["id"]
