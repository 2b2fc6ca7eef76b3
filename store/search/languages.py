"""The languages of shops: their stems, and the small words by which they are recognised."""

import threading
from collections.abc import Callable, Sequence

import Stemmer

DEFAULT_LANGUAGE = "english"
_SMALL_WORDS = {
    "english": "the and for with of from your this",
    "german": "und fur mit aus der das von zum",
    "french": "et pour avec les du au aux une",
    "spanish": "y para con los las del el por",
    "portuguese": "para com em dos das da uma os",
    "italian": "per con di il della delle gli che",
    "dutch": "voor met het van een zonder",
    "swedish": "och att till ett av utan",
    "danish": "og til af uden",
    "norwegian": "og til av uten",
    "finnish": "ja seka tai joka",
    "polish": "dla oraz jest sie ze",
    "czech": "nebo jsou ktery ze",
    "romanian": "pentru si cu din",
    "hungarian": "es az egy vagy",
    "turkish": "ve icin ile bir",
    "indonesian": "dan untuk dengan yang",
}
SMALL_WORDS = {language: frozenset(words.split()) for language, words in _SMALL_WORDS.items()}
_CONNECTIVES = "for with fits compatible fur mit pour avec para con com per voor met dla для"
CONNECTIVES = frozenset(_CONNECTIVES.split())
"""What follows one of these in a title is not the thing itself: "Case for iPhone", "Drill with battery"."""
PREPOSITIONS = frozenset(["in", "by", "on", "to", "at", "an", "de", "la", "le", "en", "и", "с", "на"])
COMPOUNDING = frozenset(["german", "dutch", "swedish", "danish", "norwegian", "finnish", "hungarian", "estonian"])
"""These write "hiking boots" as one word."""
NOUN_LAST = COMPOUNDING | {"english", "turkish"}
"""In these, the last word of "garden hose reel" says what the thing is."""
_OF_SCRIPTS = [
    ("\u0370", None),
    ("\u0400", "greek"),
    ("\u0530", "russian"),
    ("\u0590", "armenian"),
    ("\u0600", "yiddish"),
    ("\u0900", "arabic"),
    ("\u0980", "hindi"),
    ("\u0c00", "tamil"),
]
"""Where each script ends, and its stemmer unless the shop's language is another of that script."""
_SHARING_A_SCRIPT = {"serbian": "russian", "persian": "arabic", "nepali": "hindi"}
_IRREGULAR = {"shelves": "shelf", "knives": "knife", "scarves": "scarf", "halves": "half", "mice": "mouse"}
_IRREGULAR |= {"feet": "foot", "teeth": "tooth", "children": "child", "childrens": "child", "womans": "women"}
_NUMBERS = ["one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve"]
NUMBER_WORDS = {word: str(number) for number, word in enumerate(_NUMBERS, 1)}
NUMBER_WORDS |= {number: word for word, number in NUMBER_WORDS.items()}
"""In both directions."""
_LEAST_USES = 2
_LEAST_SHARE = 0.02


class _Stemmers(threading.local):
    """A stemmer is for one thread."""

    def __init__(self) -> None:
        self.of: dict[str, Callable[[str], str]] = {}


_stemmers = _Stemmers()


def stem(word: str, language: str) -> str:
    """Return the stem of a folded word. One in another script than the language's goes by that script."""
    if not word.isascii():
        of_script = next((name for end, name in _OF_SCRIPTS if word[0] < end), None)
        language = language if of_script in (None, _SHARING_A_SCRIPT.get(language)) else of_script or language
    elif language == "english" or any(language == name for _, name in _OF_SCRIPTS):
        language = "english"
        word = _IRREGULAR.get(word, word)
    if language not in _stemmers.of:
        _stemmers.of[language] = Stemmer.Stemmer(language, 0).stemWord
    return _stemmers.of[language](word)


def detect_language(uses: Callable[[str], int], items: int) -> str:
    """Return the language whose small words are used most. One word is no sign, since it may be a name."""

    def evidence(language: str) -> int:
        counts: Sequence[int] = sorted(uses(word) for word in SMALL_WORDS[language] if len(word) > 1)
        return sum(counts[:-1]) + min(counts[-1], 3 * counts[-2])

    best = max(SMALL_WORDS, key=evidence)
    return best if evidence(best) >= max(_LEAST_USES, _LEAST_SHARE * items) else DEFAULT_LANGUAGE


def is_small(word: str, language: str) -> bool:
    """Say whether a word tells little of what is wanted."""
    return word in PREPOSITIONS or word in SMALL_WORDS.get(language, ())
