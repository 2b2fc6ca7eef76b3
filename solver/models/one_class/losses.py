"""The losses on a positive pair. Unobserved pairs are always pulled towards a score of zero.

    squared        (1 − s)²
    squared-hinge  max(0, 1 − s)²
    logistic       log(1 + exp(margin − s))

With a margin of one, the logistic model is the usual one whose unobserved pairs aim at −1, with all scores moved up
by one. No factor is then spent on the offset, and a vector of zeros means "no preference" under every loss.
"""

from typing import Literal, TypeAlias

Loss: TypeAlias = Literal["logistic", "squared", "squared-hinge"]

SQUARED = 0
LOGISTIC = 1
SQUARED_HINGE = 2
CODES: dict[Loss, int] = {"squared": SQUARED, "logistic": LOGISTIC, "squared-hinge": SQUARED_HINGE}
