"""One spelling for all the forms of a letter: its cases, widths and accents, and a script's look-alikes."""

import re
import unicodedata

_TRADEMARKS = re.compile("[™℠®©]")
_FRACTIONS = re.compile("[¼-¾⅐-⅞]")
_ACCENTS = re.compile("[\u0300-\u036f\u0591-\u05bd\u05bf-\u05c7\u0640\u064b-\u065f\u0670\u00ad\u200d\ufe0f]")
"""With the optional vowels of Hebrew and Arabic, and what is never seen. Other scripts' marks tell words apart."""
_LETTERS = {"ı": "i", "ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "þ": "th", "æ": "ae", "œ": "oe", "й": "й"}
_LETTERS |= {"ی": "ي", "ى": "ي", "ک": "ك", "ة": "ه", "ٱ": "ا"}
_LETTERS |= dict.fromkeys("‘’ʼ′", "'") | dict.fromkeys("“”", '"') | {"‐": "-", "⁄": "/"}


class _Letters(dict[int, str]):
    """A table for `str.translate`."""

    def __missing__(self, code: int) -> str:
        letter = chr(code)
        if letter.isdecimal():
            plain = str(unicodedata.decimal(letter))
        elif letter not in _LETTERS:
            letter = plain = unicodedata.normalize("NFC", _ACCENTS.sub("", unicodedata.normalize("NFD", letter)))
        self[code] = _LETTERS.get(letter) or plain
        return self[code]


_TABLE = _Letters()


def fold(text: str) -> str:
    """Return a text in lower case and without accents, so that "THEIERE" and "Théière" are one word."""
    if text.isascii():
        return text.lower()
    # Unicode would spell "1½" as "11/2", and make "TM" a part of the name before it.
    text = _FRACTIONS.sub(r" \g<0>", _TRADEMARKS.sub(" ", text))
    return unicodedata.normalize("NFKC", text).casefold().translate(_TABLE)
