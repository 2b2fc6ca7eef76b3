"""BM25 by bm25s, with its English stop words and the Snowball stemmer."""

from collections.abc import Sequence

import bm25s
import Stemmer


class Bm25:
    """An index of some texts, in this process."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._stemmer = Stemmer.Stemmer("english")
        self._index = bm25s.BM25()
        self._index.index(self._tokens(texts), show_progress=False)

    def search(self, query: str, k: int = 10) -> list[int]:
        """Return the places of the best texts."""
        places, scores = self._index.retrieve(self._tokens([query]), k=k, show_progress=False)
        return places[0][scores[0] > 0].tolist()

    def _tokens(self, texts: Sequence[str]) -> list[list[str]]:
        return bm25s.tokenize(list(texts), stemmer=self._stemmer, return_ids=False, show_progress=False)
