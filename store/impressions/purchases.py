"""Gathering the purchases of a period's users, and those that the shop had before the experiment."""

from collections import Counter

import numpy as np

from solver.numerics.arrays import Indices, Mask, Vector
from store.impressions.cohorts import NEVER, Cohorts, Entries, UserCounts, cutoff_of
from store.impressions.currencies import UNNAMED, Currencies
from store.impressions.facts import EARLIER, PURCHASE, Part, Rows
from store.impressions.lists import latest_meant
from store.impressions.placements import Experiment
from store.impressions.spending import Purchases, Shoppers, Shopping, cap_of


class Sales:
    """The purchases that users made between their first list and the experiment's end, gathered a part at a time."""

    def __init__(self, experiment: Experiment, began: int, span: int) -> None:
        self._experiment = experiment
        self._began = began
        self._span = span
        self._since: list[Indices] = [np.zeros(0, np.int64)]
        self._variants: list[Indices] = [np.zeros(0, np.int64)]
        """These two are of all who have a row below, whose `user` is a place among them."""
        self._purchases = [np.zeros(0, PURCHASE)]
        self._earlier = [np.zeros(0, EARLIER)]
        self.payments: Counter[str] = Counter()
        """By the currency that they name."""
        self.unpriced = 0

    def add(self, part: Part, entries: Entries) -> None:
        purchases = part.facts.purchases
        times = purchases["time"]
        is_in_time = (latest_meant(times) >= entries.since[purchases["user"]]) & (
            times < (self._experiment.ended_at or NEVER)
        )
        purchases = purchases.compress(is_in_time)
        earlier = part.facts.earlier
        earlier = earlier.compress(part.is_current[earlier["user"]] & (self._experiment.metric == "revenue"))
        has_rows = np.zeros(len(part.is_current), bool)
        has_rows[purchases["user"]] = has_rows[earlier["user"]] = True
        places = sum(map(len, self._since)) + has_rows.cumsum() - 1
        for rows, gathered in (purchases, self._purchases), (earlier, self._earlier):
            rows["user"] = places[rows["user"]]
            gathered.append(rows)
        self._since.append(entries.since[has_rows])
        self._variants.append(entries.variants[has_rows])
        is_priced = ~np.isnan(purchases["amount"])
        self.payments.update(
            {code.decode(): n for code, n in Counter(purchases["currency"][is_priced].tolist()).items()}
        )
        self.unpriced += len(purchases) - int(is_priced.sum())

    def added_to(self, cohorts: Cohorts, currencies: Currencies, now: int) -> Cohorts:
        """Return the cohorts with their spending, in the main currency."""
        since = np.concatenate(self._since)
        purchases = np.concatenate(self._purchases)
        earlier = np.concatenate(self._earlier)
        earlier = earlier.compress(_is_main(earlier, currencies))
        totals = np.bincount(earlier["user"], earlier["amount"], len(since)).astype(np.float64)
        priors = np.minimum(totals, cap_of(totals[totals > 0]))
        # A later sign-in may have brought a user's past with it, and that can be the variant's doing.
        priors[earlier["user"][earlier["merged_at"] * 1e6 >= since[earlier["user"]]]] = 0

        is_shopper = since < NEVER
        shoppers = Shoppers(np.concatenate(self._variants)[is_shopper], since[is_shopper], priors[is_shopper])
        amounts = np.nan_to_num(purchases["amount"]) * _is_main(purchases, currencies)
        made = Purchases((is_shopper.cumsum() - 1)[purchases["user"]], purchases["time"].copy(), amounts)
        shopping = Shopping(shoppers, made, self._span, cutoff_of(self._experiment, self._span, now))
        spans_back = (self._began - earlier["time"]) // max(self._span, 1)
        cap = shopping.cap(_sums_by(earlier["amount"], earlier["user"], spans_back))
        by_variant = [dict(days) for days in cohorts.by_variant]
        for variant, day, spending in shopping.by_day(cap):
            by_variant[variant][day] = by_variant[variant][day].plus(UserCounts(spending=spending))
        return cohorts._replace(by_variant=by_variant, currency=currencies.main, cap=cap)


def _is_main(rows: Rows, currencies: Currencies) -> Mask:
    codes = [code.encode() for code in {currencies.main, UNNAMED} if currencies.is_main(code)]
    return np.isin(rows["currency"], np.array(codes, rows.dtype["currency"]))


def _sums_by(amounts: Vector, users: Indices, spans: Indices) -> Vector:
    """Return what each user spent in each span in which they spent anything."""
    _, span_of = np.unique(spans, return_inverse=True)
    _, group_of = np.unique(span_of * (int(users.max(initial=0)) + 1) + users, return_inverse=True)
    return np.bincount(group_of, amounts).astype(np.float64)
