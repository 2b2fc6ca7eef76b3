"""Guessing the legacy code page of a few cells.

General detectors need a paragraph or so, and a table may hold one accented name. So the candidates are first
narrowed to those in which the cells are spelt as words are, and the detector only chooses among what is left.
"""

import re
import unicodedata
from statistics import fmean

from charset_normalizer import from_bytes

_ALPHABETS = {
    "cp1252": [
        "àâæçéèêëîïôœùûüÿ",
        "äöüßé",
        "áéíñóúü",
        "áàâãçéêíóôõú",
        "àèéìíòóù",
        "åäöæøé",
    ],
    "cp1250": ["ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"],
    "cp1254": ["çğıöşüâî"],
}
# Each script's name, and the letters that make up most of any text in it.
_SCRIPTS = {
    "cp1251": ("CYRILLIC", "оеаинтсрвлкмдпуі"),
    "cp1253": ("GREEK", "αοιετσνηυρπκμλςάέίόή"),
    "cp1255": ("HEBREW", "יוהלארתבמשנםד"),
    "cp1256": ("ARABIC", "اليمونرتبةعدسك"),
    "cp874": ("THAI", "านรอกเงมยลวดทสต่้ัีิ"),
}
# The characters in everyday use, as a range of codes in the national standard.
_EVERYDAY = {
    "cp949": ("euc_kr", b"\xb0\xa1", b"\xc8\xfe"),
    "gb18030": ("gb2312", b"\xb0\xa1", b"\xd7\xf9"),
    "cp932": ("shift_jis", b"\x82\x9f", b"\x98\x72"),
    "cp950": ("big5", b"\xa4\x40", b"\xc6\x7e"),
}
_PUNCTUATION = frozenset("\xa0€£¥©®™°±×·«»‘’“”„–—…•§½¼²µºª¡¿´№、。，：！？（）「」『』《》・ー　")
_WORDS = re.compile(r"[^\s\x00-@\[-`{-\x7f]+")
_WELL_SPELT = 0.8
_ENOUGH_BYTES = 30


def likely_code_pages(sample: bytes) -> list[str]:
    """Return one code page if the sample tells, and else the candidates."""
    words = {name: found for name in (*_ALPHABETS, *_EVERYDAY, *_SCRIPTS) if (found := _words(sample, name))}
    if not words or words.get("cp1252") == [""]:
        return ["cp1252"] if words else []
    shares = {name: fmean(_spelling(word, name) for word in found) for name, found in words.items()}
    best = max(shares.values())
    likely = [name for name, share in shares.items() if share >= max(_WELL_SPELT, best - 0.02)]
    if likely and likely[0] in _ALPHABETS:
        return [max((name for name in likely if name in _ALPHABETS), key=lambda name: _fit(words[name], name))]
    usual = {name: _usual_share(words[name], name) for name in likely if name in _SCRIPTS}
    least = max([0.55, *(share - 0.08 for share in usual.values())])
    likely = [name for name in likely if usual.get(name, 1) >= least] or likely
    if len(likely) == 1:
        return likely
    if sum(byte > 127 for byte in sample) < _ENOUGH_BYTES:
        return likely
    # Chinese of this length would not keep to the codes that it shares with Korean.
    if "cp949" in likely:
        return ["cp949"]
    match = from_bytes(sample, cp_isolation=likely or [*words, "koi8_r", "cp866", "euc_jp", "cp850"]).best()
    return [match.encoding] if match else likely


def _words(sample: bytes, code_page: str) -> list[str]:
    try:
        text = sample.decode(code_page)
    except UnicodeDecodeError:
        return []
    spaced = text.translate(dict.fromkeys(map(ord, _PUNCTUATION), " "))
    return [word for word in _WORDS.findall(spaced) if not word.isascii()] or [""]


def _spelling(word: str, code_page: str) -> float:
    """How much of a word, from 0 to 1, is as the users of a code page would write it."""
    if code_page in _EVERYDAY:
        standard, first, last = _EVERYDAY[code_page]
        # A lone character inside a Latin word is an accented letter that has swallowed its neighbour.
        if not word or re.search(r"[A-Za-z][^A-Za-z]([a-z]|$)|^[^A-Za-z][a-z]", word):
            return 0
        return fmean(first <= sign.encode(standard, "ignore") <= last for sign in word if not sign.isascii())
    script = _SCRIPTS[code_page][0] if code_page in _SCRIPTS else "LATIN"
    if script == "LATIN" and len(word) > 1 and sum(sign.isascii() for sign in word) < len(word) / 5:
        return 0
    cased = word.isupper() or not any(sign.isupper() and not sign.isascii() for sign in word[1:])
    return cased and all(unicodedata.name(sign, "").startswith(script) for sign in word)


def _usual_share(words: list[str], code_page: str) -> float:
    letters = "".join(words).lower()
    return sum(letter in _SCRIPTS[code_page][1] for letter in letters) / max(1, len(letters))


def _fit(words: list[str], code_page: str) -> float:
    """How well one language explains the accents. Western text, by far the commonest, wins unless it fits badly."""
    accents = [{sign for sign in word.replace("İ", "i").lower() if not sign.isascii()} for word in words]
    share = max(sum(used <= set(alphabet) for used in accents) for alphabet in _ALPHABETS[code_page]) / len(words)
    if code_page == "cp1252":
        return share + 0.1
    return share if share >= 0.95 and len(words) >= 4 else 0
