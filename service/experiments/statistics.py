"""The statistics of an experiment. They hold however often the report is read, and whenever it is stopped.

All tests are mixture likelihood ratios (Robbins, 1970; Johari et al., 2017). If a hypothesis is true, the likelihood
averaged over a prior ever exceeds 1/α times the hypothesis's own with a chance of at most α. The unit is the user.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from solver.numerics.arrays import Vector
from store.impressions.spending import Spent

ALPHA = 0.05
"""The chance that any interval of an experiment ever misses its true lift."""
SPLIT_ALPHA = 0.001
_PRIOR_SCALE = 0.2
"""Of a Cauchy prior on the log of the ratio of two rates. It affects only how soon a lift of some size is found."""
_SPLIT_PRIOR_USERS = 50
_STEPS = np.sinh(np.linspace(-5, 5, 401))
"""Where the likelihood is evaluated, in standard errors from the estimate."""


class Sample(NamedTuple):
    """The users who were shown a variant, and those of them who responded."""

    users: int
    responders: int

    @property
    def rate(self) -> float:
        return self.responders / self.users if self.users else 0.0


class Interval(NamedTuple):
    """The lifts that the data still allow, where 0.2 is a fifth more. `high` is infinite if no control responded."""

    low: float
    high: float


class Revenues(NamedTuple):
    """Two variants' revenue, less the part that their users' earlier spending predicts (CUPED: Deng et al., 2013)."""

    users: Vector
    totals: Vector
    dispersion: float
    """The variance of one user's revenue over its mean."""

    @classmethod
    def of(cls, users: Sequence[int], spent: Sequence[Spent], cap: float) -> "Revenues":
        sizes = np.array(users, np.float64)
        _, y, yy, xy, x, xx = np.array(spent, np.float64).T
        if not (sizes.all() and y.any()):
            return cls(sizes, y, np.inf)
        spread_x = xx - x * x / sizes
        spread_xy = xy - x * y / sizes
        slope = spread_xy.sum() / spread_x.sum() if spread_x.sum() > 1e-9 * xx.sum() else 0
        totals = np.maximum(y - slope * (x - sizes * x.sum() / sizes.sum()), 0)
        residuals = yy - y * y / sizes - 2 * slope * spread_xy + slope**2 * spread_x
        # A small sample has likely missed the tail. So it gets one more user at the cap, and no variant is taken to
        # vary less than the two together do.
        pooled = (residuals.sum() + cap**2) / totals.sum()
        apart = (residuals / totals**2).sum() / (1 / totals).sum() if totals.all() else 0
        return cls(sizes, totals, max(pooled, apart))

    @property
    def means(self) -> tuple[float, float]:
        of_control, of_other = self.totals / np.maximum(self.users, 1)
        return float(of_control), float(of_other)

    def lift_interval(self, alpha: float) -> Interval:
        """As for two rates, by the quasi-Poisson likelihood. Unlike a normal one, it copes with few buyers or none."""
        if np.isinf(self.dispersion):
            return Interval(-1, np.inf)
        counts = self.totals / self.dispersion
        offset = np.log(self.users[1] / self.users[0])

        def log_likelihood(grid: Vector) -> Vector:
            return counts[1] * (grid + offset) - counts.sum() * np.logaddexp(0, grid + offset)

        padded = counts + 0.5
        return _interval(log_likelihood, np.log(padded[1] / padded[0]) - offset, np.sqrt((1 / padded).sum()), alpha)


def lift_interval(control: Sample, other: Sample, alpha: float) -> Interval:
    """Return the lifts that the profile likelihood of the ratio of two rates allows."""
    if not (control.users and other.users):
        return Interval(-1, np.inf)
    # Half a user of each kind keeps the grid finite where nobody, or everybody, responded.
    rates = np.array([(sample.responders + 0.5) / (sample.users + 1) for sample in (control, other)])
    error = np.sqrt(((1 - rates) / rates / (control.users, other.users)).sum())
    return _interval(lambda grid: _profile(control, other, np.exp(grid)), np.log(rates[1] / rates[0]), error, alpha)


def _interval(log_likelihood_at: Callable[[Vector], Vector], estimate: float, error: float, alpha: float) -> Interval:
    """Return {θ : L(θ) > α ∫ L dπ} as lifts, for the likelihood L of θ, the log of the ratio of two means."""
    grid = estimate + error * _STEPS
    log_likelihood = log_likelihood_at(grid)
    log_likelihood -= log_likelihood.max()
    prior = _PRIOR_SCALE / np.pi / (_PRIOR_SCALE**2 + grid**2)
    margin = log_likelihood - np.log(alpha * (np.exp(log_likelihood) * prior * np.gradient(grid)).sum())
    low = _first_crossing(grid, margin)
    high = -_first_crossing(-grid[::-1], margin[::-1])
    return Interval(float(np.expm1(low)), float(np.expm1(high)))


def split_is_wrong(users: Sequence[int], shares: Sequence[float]) -> bool:
    """Whether chance cannot explain how far the variants' users lie from their shares (Lindon and Malek, 2022)."""
    is_live = np.array(shares) > 0
    counts = np.array(users)[is_live]
    expected = np.array(shares)[is_live] / sum(shares)
    prior = _SPLIT_PRIOR_USERS * expected
    mixture = _log_beta(prior + counts) - _log_beta(prior)
    return bool(mixture - counts @ np.log(expected) > -np.log(SPLIT_ALPHA))


def _profile(control: Sample, other: Sample, ratios: Vector) -> Vector:
    """Return the binomial log-likelihood at each ratio, with the control's rate that suits it best."""
    responders = control.responders + other.responders
    quadratic = ratios * (control.users + other.users)
    linear = ratios * (other.users + control.responders) + control.users + other.responders
    rate = 2 * responders / (linear + np.sqrt(np.maximum(linear**2 - 4 * quadratic * responders, 0)))
    return _binomial(control, rate) + _binomial(other, rate * ratios)


def _binomial(sample: Sample, rates: Vector) -> Vector:
    rates = np.minimum(rates, 1 - 1e-15)
    return xlogy(sample.responders, rates) + xlog1py(sample.users - sample.responders, -rates)


def _first_crossing(grid: Vector, margin: Vector) -> float:
    inside = int(np.argmax(margin > 0))
    around = slice(inside - 1, inside + 1)
    return float(np.interp(0, margin[around], grid[around])) if inside else -np.inf


def _log_beta(weights: Vector) -> float:
    return float(gammaln(weights).sum() - gammaln(weights.sum()))
