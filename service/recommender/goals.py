"""What a personal list aims at: the goal that is asked for, or the nearest that the data allows."""

from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.options import RankingOptions
from solver.meanings import Goal, Meaning
from solver.scoring.terms import BaselineTerm, ItemScores, logarithms
from store.features.columns import PRICE


class Aim(NamedTuple):
    """The goal that a list is ranked for, with the cause if that is not the one that was asked for."""

    goal: Goal = Goal.ENGAGEMENT
    price: BaselineTerm | None = None
    """For revenue. Scores are log-odds, so it adds the logarithm of each product's price."""
    warning: str | None = None


def aim_of(context: ServingContext, options: RankingOptions) -> Aim:
    asked = Goal(options.goal or context.dataset.settings.goal)
    if asked is Goal.ENGAGEMENT:
        return Aim()
    if Goal.PURCHASE not in context.model.snapshot.blend.goal_weights:
        if Meaning.PURCHASE in context.dataset.meanings.present:
            cause = "it takes a one-class model that was trained on purchases with times"
        else:
            cause = "no event is a purchase"
        return Aim(warning=f"goal: this list aims at engagement and not at {asked}, since {cause}.")
    if asked is Goal.PURCHASE:
        return Aim(asked)
    if (prices := log_numbers(context, PRICE)) is None:
        cause = f"no item has a number above 0 as its {PRICE!r}"
        return Aim(Goal.PURCHASE, warning=f"goal: this list aims at purchase and not at revenue, since {cause}.")
    return Aim(asked, BaselineTerm(PRICE, prices, context.vectors))


def log_numbers(context: ServingContext, name: str) -> ItemScores | None:
    """Return the logarithm of a feature, which each item takes from its product. None if no product has it above 0."""
    catalogue = context.catalogue

    def of_items() -> ItemScores | None:
        own = catalogue.by_features.numbers(name)
        everything = np.arange(len(catalogue))
        numbers = np.where(np.isnan(own), catalogue.products.highest(own), own)
        logs = logarithms(np.where(catalogue.are_products(everything), numbers, np.nan))
        return None if logs is None else ItemScores(logs[catalogue.products.of(everything)])

    return context.derived(("logarithms", name), of_items)
