"""The five questions. Each is answered from the counts, with its examples and a summary in a shop's words."""

from itertools import islice

import numpy as np

from ingest.report import counted
from service.findings import replies
from service.findings.baskets import clear_pairs
from service.findings.chance import MIN_USERS, clearly_rising, clearly_seldom
from service.findings.counts import Counts
from service.findings.shown import MAX_LISTS, Shown
from service.findings.stock import without_charges
from service.state.catalogue import Catalogue
from solver.meanings import Meaning
from solver.numerics.arrays import Indices, Mask, Vector
from store.domain.event_types import BOUGHT, INTERACTED, Verb

EXAMPLES = 10
MIN_LISTS = 100
PLACES_PER_PRODUCT = 3
"""With so much room, lists drawn at random would miss one product in twenty."""
ENOUGH_PLACES = 100_000
"""For a catalogue of any size."""
_NO_TIMES = "The events have no times"


def rising(counts: Counts) -> replies.Rising:
    days = counts.period.days
    lately = counts.interested_lately
    before = counts.interested_before
    if counts.first_time == np.inf:
        return {**_unknown(f"{_why_no_times(counts)}, so nothing can be seen to rise."), "items": []}
    if counts.first_time > counts.period.before.start:
        return {**_unknown(f"This compares two periods, so it needs {2 * days} days of events."), "items": []}
    if not before.any():
        return {**_unknown(f"There are no events in the {_span(days)} before to compare with."), "items": []}
    is_rising = clearly_rising(lately, before, counts.is_established) & counts.catalogue.listed
    found = _ranked(counts.catalogue, is_rising, lately - before)
    items: list[replies.RisingItem] = [
        {
            **_named(counts.catalogue, item),
            "users": int(lately[item]),
            "users_before": int(before[item]),
            "is_new": not counts.is_established[item],
        }
        for item in found[:EXAMPLES]
    ]
    if not items:
        return {**_none("Nothing on sale is clearly rising faster than the rest."), "items": []}
    top = items[0]
    summary = (
        f"{_name(top)} is {'new and ' if top['is_new'] else ''}rising: {top['users']:,} people"
        f" {_interest(counts).of('it')} in {_days(days)}, up from {_number(top['users_before'])} in the"
        f" {_span(days)} before."
    )
    return {**_found(summary, len(found) - 1, "product"), "items": items}


def seldom_bought(counts: Counts) -> replies.SeldomBought:
    viewers = counts.viewers
    buyers = counts.viewers_who_bought
    if not buyers.any():
        return {**_unknown(_why_no_viewer_bought(counts)), "items": [], "usual_share": None}
    usual = float(buyers.sum() / viewers.sum())
    is_seldom = clearly_seldom(viewers, buyers, counts.buyers) & counts.catalogue.listed
    found = _ranked(counts.catalogue, is_seldom, usual * viewers - buyers)
    items: list[replies.SeldomBoughtItem] = [
        {**_named(counts.catalogue, item), "viewers": int(viewers[item]), "buyers": int(buyers[item])}
        for item in found[:EXAMPLES]
    ]
    in_general = f"Over all products, {_percent(usual)} of viewers buy."
    if not items:
        return {
            **_none(f"No product on sale clearly lags behind its views. {in_general}"),
            "items": [],
            "usual_share": usual,
        }
    top = items[0]
    summary = (
        f"{_name(top)} is often viewed and seldom bought: {top['viewers']:,} people looked at it, and"
        f" {_number(top['buyers'])} of them bought it. {in_general}"
    )
    return {**_found(summary, len(found) - 1, "product"), "items": items, "usual_share": usual}


def bundles(counts: Counts) -> replies.Bundles:
    if not any((part.sizes > 1).any() for part in counts.baskets):
        return {**_unknown(_why_no_baskets(counts)), "pairs": []}
    catalogue = counts.catalogue
    pairs: list[replies.Bundle] = [
        {
            "first": _named(catalogue, pair.first),
            "second": _named(catalogue, pair.second),
            "users": pair.users,
            "baskets": pair.baskets,
            "baskets_of_first": pair.baskets_of_first,
        }
        for pair in islice(clear_pairs(counts.baskets, catalogue.listed), EXAMPLES)
    ]
    if not pairs:
        return {**_none("No two products on sale clearly share baskets often enough for a bundle."), "pairs": []}
    top = pairs[0]
    is_sale = counts.in_baskets is Meaning.PURCHASE
    verb = BOUGHT if is_sale else _interest(counts)
    summary = (
        f"{_name(top['first'])} and {_name(top['second'])} would make a bundle: {top['users']:,} people"
        f" {verb.of('both')} at once, and {_percent(top['baskets'] / top['baskets_of_first'])} of the"
        f" {'orders' if is_sale else 'baskets'} with the first have the second."
    )
    return {"status": "found", "summary": summary, "pairs": pairs}


def never_shown(counts: Counts, shown: Shown, has_placements: bool) -> replies.NeverShown:
    catalogue = counts.catalogue
    on_sale = int(catalogue.listed.sum())
    period = f"the last {_span(counts.period.days)}"
    nothing: replies.NeverShown = {**_none(""), "items": [], "products": 0, "lists": shown.lists}
    if not shown.lists:
        cause = f"No placement has shown a list in {period}" if has_placements else "There are no placements"
        return {**nothing, **_unknown(f"{cause}, and only their lists are logged.")}
    if shown.lists < MIN_LISTS or shown.places < min(PLACES_PER_PRODUCT * on_sale, ENOUGH_PLACES):
        few = f"Placements showed {counted(shown.lists, 'list')} in {period}"
        return {**nothing, **_unknown(f"{few}, too few to tell which of {counted(on_sale, 'product')} they miss.")}
    lists = (
        f"the newest {shown.lists:,} lists" if shown.lists == MAX_LISTS else f"the {shown.lists:,} lists of {period}"
    )
    found = _ranked(catalogue, catalogue.listed & ~shown.products, counts.interested)
    items: list[replies.UnshownItem] = [
        {**_named(catalogue, item), "users": int(counts.interested[item])} for item in found[:EXAMPLES]
    ]
    if not items:
        return {**nothing, "summary": f"Every product on sale was in one of {lists}."}
    summary = (
        f"{len(found):,} of {counted(on_sale, 'product')} on sale {'were' if found[1:] else 'was'} in none of {lists}."
    )
    if (top := items[0])["users"] >= MIN_USERS:
        summary += f" Yet over all time, {top['users']:,} people {_interest(counts).of(_name(top))}."
    return {"status": "found", "summary": summary, "items": items, "products": len(found), "lists": shown.lists}


def out_of_stock(counts: Counts) -> replies.OutOfStock:
    catalogue = counts.catalogue
    days = _days(counts.period.days)
    users = counts.wanting_sold_out
    if not (counts.sold_out_as >= 0).any():
        return {**_none("No item is marked as not available."), "items": []}
    if counts.first_time == np.inf:
        return {**_unknown(f"{_why_no_times(counts)}, so it is not known what is still wanted."), "items": []}
    found = without_charges(catalogue, _ranked(catalogue, users >= MIN_USERS, users))
    items: list[replies.SoldOutItem] = [
        {
            **_named(catalogue, item),
            "is_child": bool(catalogue.listed[catalogue.products.of(np.array(item))]),
            "users": int(users[item]),
            "waiting": int(counts.waiting_for_sold_out[item]),
        }
        for item in found[:EXAMPLES]
    ]
    if not items:
        return {**_none(f"No product that is unavailable drew {MIN_USERS} people or more in {days}."), "items": []}
    top = items[0]
    # The sizes of a product may all have its title.
    name = f"{top['title']} ({top['item_id']})" if top["is_child"] and top["title"] else _name(top)
    summary = f"{name} is not available, and {top['users']:,} people {_interest(counts).of('it')} in {days}."
    if waiting := top["waiting"]:
        summary += f" {waiting:,} of them still {'have' if waiting > 1 else 'has'} it in a cart or on a wish list."
    return {**_found(summary, len(found) - 1, "item"), "items": items}


def _why_no_times(counts: Counts) -> str:
    return _NO_TIMES if counts.interested.any() else "No event shows interest in an item yet"


def _why_no_viewer_bought(counts: Counts) -> str:
    missing = [name for name, users in (("views", counts.viewers), ("purchases", counts.buyers)) if not users.any()]
    if missing:
        return f"This needs both views and purchases, and the events have no {' and no '.join(missing)}."
    return "Nobody has both viewed and bought a product under one id. Merge visitors into their accounts at sign-in."


def _why_no_baskets(counts: Counts) -> str:
    if any(len(part.sizes) for part in counts.baskets):
        return "No basket holds more than one product."
    if counts.first_time == np.inf and counts.interested.any():
        return f"{_NO_TIMES} and no purchase has a basket id, so it is not known what went together."
    return "The events have no purchases with a time or a basket id, so there are no baskets."


def _found(summary: str, others: int, noun: str) -> replies.Finding:
    more = f" {counted(others, f'other {noun}')} {'stand' if others > 1 else 'stands'} out too." if others else ""
    return {"status": "found", "summary": summary + more}


def _none(summary: str) -> replies.Finding:
    return {"status": "none", "summary": summary}


def _unknown(summary: str) -> replies.Finding:
    return {"status": "unknown", "summary": summary}


def _ranked(catalogue: Catalogue, marks: Mask, values: Indices | Vector) -> list[int]:
    """Return the marked items, the highest value first. Ties go by id."""
    items = np.flatnonzero(marks)
    return items[np.lexsort((catalogue.id_ranks[items], -values[items]))].tolist()


def _named(catalogue: Catalogue, item: int) -> replies.NamedItem:
    return {"item_id": catalogue.ids[item], "title": catalogue.product_title(item)}


def _name(item: replies.NamedItem) -> str:
    return item["title"] or f"Item {item['item_id']}"


def _interest(counts: Counts) -> Verb:
    """Return what may be said of every event that counts in an item's favour."""
    verb = counts.meanings.verb_without(Meaning.NONE)
    return Verb("showed interest in") if verb == INTERACTED else verb


def _days(days: int) -> str:
    return counted(days, "day")


def _span(days: int) -> str:
    return "day" if days == 1 else _days(days)


def _number(number: int) -> str:
    return f"{number:,}" if number else "none"


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"
