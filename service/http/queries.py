"""Query parameters that a route does not take. A likely mistake is refused, and any other is named in a warning."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from difflib import get_close_matches

from store.domain.errors import InvalidError

_NAMES_SHOWN = 3
_MOST_COMPARED = 50
_LONGEST_SHOWN = 80


@dataclass(frozen=True)
class KnownNames:
    """The names that a caller of one route may have meant."""

    query: Collection[str]
    body: Collection[str]
    """The fields of the route's own body, or of the POST that asks the same question."""
    takes_body: bool

    def check(self, given: Iterable[str]) -> str | None:
        """Raise InvalidError for a name that was meant to count. Return a warning if there are other unknown ones."""
        unknown = [name[:_LONGEST_SHOWN] for name in given if name not in self.query]
        if not unknown:
            return None
        for name in unknown[:_MOST_COMPARED]:
            meant = _nearest(name, [*self.body, *self.query])
            if meant in self.query:
                raise InvalidError(f"{name}: there is no such query parameter. Did you mean {meant}?")
            if meant:
                place = "in the JSON body" if self.takes_body else "in the JSON body of a POST to this path"
                raise InvalidError(f"{name}: this is not a query parameter. Send {meant} {place}.")
        more = f" and {len(unknown) - _NAMES_SHOWN} more" if len(unknown) > _NAMES_SHOWN else ""
        return f"Unknown query parameters were ignored: {', '.join(map(repr, unknown[:_NAMES_SHOWN]))}{more}."


def _nearest(name: str, known: Collection[str]) -> str | None:
    for simplify in (_letters, _stem):
        simplified = {simplify(each): each for each in known}
        if close := get_close_matches(simplify(name), simplified, 1, cutoff=0.8):
            return simplified[close[0]]
    return None


def _letters(name: str) -> str:
    """Drop case, separators and subscripts, so that `userId`, `user-id` and `user_id[0]` are alike."""
    return re.sub(r"[\W_]", "", re.split(r"[\[.]", name)[0]).lower()


def _stem(name: str) -> str:
    """Drop a plural and `id` too, so that `users` is like `user_id`."""
    return re.sub(r"(?<=...)(ids?|s)$", "", _letters(name))
