"""Which of a user's own items stay in their lists: those that people come back to.

Of the t users who had an item, and were around for long enough, s had it again. A share π of the items are durable, and
have next to no chance of that. The chance of any other is

    Beta(κ μ + s, κ (1 − μ) + t − s)

where (1 − π) μ is the mean of the other items of its category, shrunk towards the dataset's. π, the concentration κ
and the feature that makes the categories are those under which the counts are likeliest. An item stays if its chance is
more likely above `MIN_CHANCE` than below.

To come back is to have a second event of one kind on an item, after an hour or after another basket. An exchange is
none, nor is a second rating.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.special import betainc, betaln

from solver.meanings import Standing
from solver.numerics.arrays import Arrays, Mask, Sparse, Vector
from solver.scoring.binding import Binding
from solver.scoring.query import UserFeedback

KEY = "comebacks"
"""That of the arrays in a blend."""
MIN_CHANCE = 0.05
MIN_CHANCE_AFTER_LOOK = 0.02
MIN_COMEBACKS = 3
USUAL_INTERVAL = 30 * 86_400.0
_CONCENTRATIONS = 2.0 ** np.arange(-1, 9)
_DURABLE_SHARES = 0, 0.1, 0.25, 0.5, 0.75
_DURABLE_CHANCE = 0.005
_USERS_PER_VOTE = 5.0
"""In a mean over items, none counts for more than this many users, and the prior counts for as many."""
_CATEGORY_COST = 2.0
"""The log-likelihood that a feature must gain."""
_MOST_ITEMS_JUDGED = 5_000


class ComebackCounts(NamedTuple):
    """What the events say of each item. Every field is (n,)."""

    trials: Vector
    """Its users, each by the share of comebacks that are soon enough to have been seen of them."""
    users: Vector
    """Those who came back."""
    times: Vector
    """How often they did."""
    log_gaps: Vector
    """The sum, over those users, of the mean log of the seconds that it took."""


class Comebacks(NamedTuple):
    """What was learned of coming back. Each array has a last row for the items that arrive after training."""

    chances: Vector
    intervals: Vector
    """The typical seconds until the next time."""
    comes_back: Mask
    of_looks: bool
    """Whether they are of looks and wants, since the dataset had nothing stronger."""
    looks_stay: bool
    """Where it had, whether people go on to the items that they looked at."""

    @classmethod
    def unknown(cls, has_stronger: bool) -> Self:
        """Return what holds with no evidence. `has_stronger` says if the dataset has a `have` or a `purchase`."""
        chances = np.array([MIN_CHANCE], np.float32)
        return cls(chances, np.array([USUAL_INTERVAL], np.float32), np.zeros(1, bool), not has_stronger, has_stronger)

    @classmethod
    def estimate(
        cls, counts: ComebackCounts, categories: Sequence[Sparse], *, of_looks: bool, looks_stay: bool
    ) -> Self:
        """Each of `categories` is one feature: (n, its values), with ones for the values that an item has."""
        trials, users, times, log_gaps = (np.append(column, 0) for column in counts)
        if times.sum() < MIN_COMEBACKS:
            return cls.unknown(not of_looks)._replace(looks_stay=looks_stay)
        trials = np.maximum(trials, users)
        category, prior = _likeliest_prior(users, trials, categories)
        durable, other = prior.log_likelihoods(users, trials)
        is_other = np.exp(other - np.logaddexp(durable, other))
        back, away = prior.back + users, prior.away + trials - users
        chances = _DURABLE_CHANCE + is_other * (back / (back + away) - _DURABLE_CHANCE)
        is_likely = is_other * (1 - betainc(back, away, MIN_CHANCE)) > 0.5
        comes_back = is_likely & ((times >= MIN_COMEBACKS) | (prior.means >= MIN_CHANCE))
        usual = _means_of_others(log_gaps, users, category, log_gaps.sum() / users.sum())
        intervals = np.exp((log_gaps + MIN_COMEBACKS * usual) / (users + MIN_COMEBACKS))
        return cls(chances.astype(np.float32), intervals.astype(np.float32), comes_back, of_looks, looks_stay)

    def by_item(self, binding: Binding) -> Self:
        chances, intervals, comes_back = (binding.by_item(rows[:-1], rows[-1]) for rows in self[:3])
        return self._replace(chances=chances, intervals=intervals, comes_back=comes_back)

    def pack(self) -> Arrays:
        return {name: np.atleast_1d(value) for name, value in self._asdict().items()}

    @classmethod
    def unpack(cls, arrays: Arrays) -> Self:
        flags = bool(arrays["of_looks"][0]), bool(arrays["looks_stay"][0])
        return cls(arrays["chances"], arrays["intervals"], arrays["comes_back"], *flags)


class OwnItems:
    """The rule for a user's own items where no setting names the types that take an item out."""

    def __init__(self, learned: Comebacks | None, has_stronger: bool) -> None:
        """What was `learned` of looks alone is void once the dataset has something stronger, and the reverse."""
        self.comebacks = learned if learned and learned.of_looks != has_stronger else Comebacks.unknown(has_stronger)
        # For each standing: whether an item stays if people do not come back to it, and if they do.
        self._stays = np.zeros((len(Standing), 2), bool)
        self._stays[[Standing.LOOKED, Standing.WANTS, Standing.HAS], 1] = True
        self._stays[[Standing.NONE, Standing.GAVE_BACK]] = True
        if has_stronger:
            self._stays[Standing.WANTS] = True
            self._stays[Standing.LOOKED] = self.comebacks.looks_stay

    def staying(self, feedback: UserFeedback) -> Mask:
        """Mark the items of the feedback that a list may hold."""
        comes_back = self.comebacks.comes_back.take(feedback.items, mode="clip")
        return self._stays[feedback.standings, comes_back.view(np.uint8)]


def looks_lead_on(followed: float, trials: float) -> bool:
    """Say whether items that were looked at should stay. It takes a hundred looks that led nowhere to say no."""
    return (followed + 2) / (trials + 2) >= MIN_CHANCE_AFTER_LOOK


class _Prior(NamedTuple):
    """What is expected of some items' chances before their own counts."""

    means: Vector
    durable_share: float
    concentration: float

    @property
    def back(self) -> Vector:
        return self.concentration * (self.means / (1 - self.durable_share)).clip(1e-6, 0.99)

    @property
    def away(self) -> Vector:
        return self.concentration - self.back

    def log_likelihoods(self, users: Vector, trials: Vector) -> tuple[Vector, Vector]:
        """Return for each item the log of the chance that it has its counts and is durable, and that it is not."""
        durable = users * np.log(_DURABLE_CHANCE) + (trials - users) * np.log1p(-_DURABLE_CHANCE)
        other = betaln(self.back + users, self.away + trials - users) - betaln(self.back, self.away)
        return durable + np.log(self.durable_share + 1e-300), other + np.log1p(-self.durable_share)


def _likeliest_prior(users: Vector, trials: Vector, categories: Sequence[Sparse]) -> tuple[Sparse | None, _Prior]:
    """Return the feature that tells most of coming back, if any does, and the prior under it."""
    judged = np.flatnonzero(trials)
    judged = judged[:: 1 + len(judged) // _MOST_ITEMS_JUDGED]
    scales = 1 / (1 + trials / _USERS_PER_VOTE)
    usual = float(users @ scales / (trials @ scales + _USERS_PER_VOTE))

    def likelihood(prior: _Prior) -> float:
        sample = prior._replace(means=prior.means[judged])
        return float(np.logaddexp(*sample.log_likelihoods(users[judged], trials[judged])).sum())

    def fitted(category: Sparse | None) -> tuple[Sparse | None, _Prior]:
        means = _means_of_others(users, trials, category, usual)
        return category, max(
            (_Prior(means, *rest) for rest in product(_DURABLE_SHARES, _CONCENTRATIONS)), key=likelihood
        )

    fits = map(fitted, [None, *categories])
    return max(fits, key=lambda fit: likelihood(fit[1]) - _CATEGORY_COST * (fit[0] is not None))


def _means_of_others(sums: Vector, counts: Vector, category: Sparse | None, usual: float) -> Vector:
    """Return for each item the mean of sum / count over the others of its category, shrunk towards the usual."""
    if category is None:
        return np.full(len(sums), usual)
    own = np.column_stack([sums, counts])[:-1] / (1 + counts[:-1, None] / _USERS_PER_VOTE)
    others = category @ (category.T @ own) - np.diff(category.indptr)[:, None] * own
    return np.append((others[:, 0] + _USERS_PER_VOTE * usual) / (others[:, 1] + _USERS_PER_VOTE), usual)
