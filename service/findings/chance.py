"""Telling a finding from noise."""

import numpy as np
from scipy.special import bdtr, bdtrc

from solver.numerics.arrays import Indices, Mask, Vector

MIN_USERS = 5
"""No finding rests on fewer."""
FALSE_ALARMS = 0.05
"""Where nothing is going on, a question finds something at most this often, however many products it tries."""
MIN_RISE = 1.5
LEADERS_FROM = 0.9
MAX_SHARE_OF_USUAL = 0.5


def is_clear(chances: Vector, tries: int) -> Mask:
    """Mark the results that chance does not explain, by Bonferroni's rule."""
    return chances * tries <= FALSE_ALARMS


def clearly_rising(lately: Indices, before: Indices, is_established: Mask) -> Mask:
    """Mark the products whose users grew by half, and by half more than the others' did if those grew too.

    Every new product grows from nothing, so one of those must also be among the period's leaders.
    """
    is_leading = lately >= np.quantile(lately[lately > 0], LEADERS_FROM) if lately.any() else False
    both = lately + before
    growth = np.maximum((lately.sum() - lately + 1) / (before.sum() - before + 1), 1)
    is_tried = both >= MIN_USERS
    chances = bdtrc(lately - 1, both, growth / (1 + growth))
    has_grown = (lately >= MIN_RISE * growth * before) & (is_established | is_leading)
    return is_tried & has_grown & is_clear(chances, is_tried.sum())


def clearly_seldom(viewers: Indices, viewers_who_bought: Indices, buyers: Indices) -> Mask:
    """Mark the products that at most half the usual share of viewers bought.

    One that sells well to people who never open its page is not seldom bought, so all its buyers must be few too.
    """
    usual = viewers_who_bought.sum() / viewers.sum()
    is_tried = viewers >= MIN_USERS
    is_low = viewers_who_bought <= MAX_SHARE_OF_USUAL * usual * viewers
    sells_little = buyers <= MAX_SHARE_OF_USUAL * buyers.sum() / viewers.sum() * viewers
    return is_tried & is_low & sells_little & is_clear(bdtr(viewers_who_bought, viewers, usual), is_tried.sum())
