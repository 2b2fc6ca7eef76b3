"""The currencies of a report's payments. Sums in different ones are kept apart."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

UNNAMED = ""


class Currencies:
    """Where only one currency is named, payments that name none are taken to be in it. Else they stand apart."""

    def __init__(self, payments: Mapping[str, int], main: str | None = None) -> None:
        """`payments` are counted by the currency that they name."""
        self.named = sorted(filter(None, payments))
        self._unnamed_payments = payments.get(UNNAMED, 0)
        self._assumed = self.named[0] if len(self.named) == 1 else UNNAMED
        counts = Counter({currency: payments[currency] for currency in self.named})
        counts[self._assumed] += self._unnamed_payments
        self.main = main or max(counts, key=counts.__getitem__)
        """Unless one is given, the currency of most payments."""

    def is_main(self, currency: str) -> bool:
        return (currency or self._assumed) == self.main

    def sums(self, revenue: Mapping[str, float]) -> dict[str, float]:
        return added_up((currency or self._assumed, amount) for currency, amount in revenue.items())

    def warnings(self) -> list[str]:
        found = []
        if len(self.named) > 1:
            main = f"The main one is {self.main}." if self.main else "Most name none."
            found.append(f"Payments came in several currencies ({', '.join(self.named)}), summed apart. {main}")
        if self.named and self._unnamed_payments:
            outcome = f"are taken to be in {self._assumed}" if self._assumed else "have a sum of their own"
            found.append(f"Payments that name no currency ({self._unnamed_payments:,}) {outcome}.")
        return found


def added_up(amounts: Iterable[tuple[str, float]]) -> dict[str, float]:
    sums: defaultdict[str, float] = defaultdict(float)
    for currency, amount in amounts:
        sums[currency] += amount
    return {currency: round(sums[currency], 6) for currency in sorted(sums)}
