"""Reading a query: finding the readings of each word, the surest first, and guessing only where those fall short."""

from collections.abc import Iterator
from itertools import pairwise, product

from service.recommender.search.lexicon import Lexicon
from service.recommender.search.readings import (
    COMPLETED,
    CORRECTED,
    EXACT_CODE,
    FRAGMENT,
    GUESSED,
    IN_COMPOUND,
    OTHER_FORM,
    SAME_MEANING,
    QueryWord,
    ReadQuery,
)
from service.recommender.search.spelling import corrections, two_words
from service.state.costs import spend
from store.features.folding import fold
from store.search.languages import COMPOUNDING, NUMBER_WORDS, is_small
from store.search.tokens import CODE, Kind, Word, chunks_of, compact, joined, joint_tokens, words_of_chunk
from store.search.units import UNITS, equal_measures, measure, spelt

SMALL_WORD = 0.25
"""The importance of a word such as "for"."""
REAL_WORD = 0.4
"""What is left of a correction's quality if the word as typed is one of the language."""
MAX_WORDS = 48
"""What follows is not read."""
RARE = 3
"""A word with no more postings than this may itself be a mistake, in the query or in an item."""
_COMMONER = 8
"""Another word must be this many times as common to be taken for one that exists."""
_SHORTEST_PART = 4
_SHORTEST_NUMBER = 5
"""A shorter one may be an id by chance."""
_HAN = "\u3400"
"""From here on a character has a meaning of its own, as a letter of Thai or kana has not."""


def read_query(lexicon: Lexicon, text: str) -> ReadQuery:
    """The last word may be unfinished, unless a space follows it."""
    chunks = chunks_of(text)
    query = _read(lexicon, text, chunks)
    unknown = {each.chunk for each in query.words if not each.readings and each.word.token == chunks[each.chunk]}
    apart = {place: halves for place in unknown if (halves := two_words(lexicon, chunks[place]))}
    if not apart:
        return query
    return _read(lexicon, text, [part for place, chunk in enumerate(chunks) for part in apart.get(place, [chunk])])


def _read(lexicon: Lexicon, text: str, chunks: list[str]) -> ReadQuery:
    words: list[QueryWord] = []
    sizes: list[QueryWord] = []
    for number, chunk in enumerate(chunks):
        own = [QueryWord(word, number) for word in words_of_chunk(chunk)[: MAX_WORDS - len(words)]]
        spend(50 * len(own))
        for each in own:
            _read_word(lexicon, each, is_alone=len(own) == 1)
        if len(own) > 1:
            _read_chunk(lexicon, own)
            sizes += _sizes(lexicon, own)
        if len(chunks) > 1 and not chunk.isalpha():
            _read_code(lexicon, own, chunk, is_whole_query=False)
        words += own
    for first, second in pairwise(words):
        if first.chunk != second.chunk and (token := joined([first.word, second.word])):
            _read_as_one(lexicon, [first, second], token, OTHER_FORM)
    for each in words:
        if each.word.kind is Kind.LETTERS:
            _read_loosely(lexicon, each, is_unfinished=each is words[-1] and not text[-1].isspace())
    words += sizes
    _read_code(lexicon, words, fold(text).strip(), is_whole_query=True)
    if all(each.importance < 1 for each in words):
        for each in words:
            each.importance = 1
    return ReadQuery(text, chunks, words)


def _read_word(lexicon: Lexicon, each: QueryWord, *, is_alone: bool) -> None:
    """Add the word itself, and what is the same word."""
    token, kind, _, unit, is_side = each.word
    if kind is Kind.CHARACTER:
        each.is_telling = is_alone
        if is_alone or token >= _HAN:
            each.add(lexicon.postings(token), 1 if is_alone else FRAGMENT)
    elif kind is Kind.NUMBER:
        each.is_telling = is_alone and len(token) >= _SHORTEST_NUMBER
        if unit:
            each.add(lexicon.postings(measure(token, unit)), 1, is_telling=not is_side)
            for equal in equal_measures(token, unit):
                each.add(lexicon.postings(equal), SAME_MEANING)
        each.add(lexicon.postings(token), FRAGMENT if unit else 1, is_guess=bool(unit and each.readings))
    else:
        each.importance = SMALL_WORD if is_small(token, lexicon.language) else 1
        each.is_telling = each.importance == 1 and len(token) > (1 if is_alone else 3)
        if each.importance < 1:
            each.add(lexicon.prominent_postings(token), 1)
        for form in lexicon.forms(token) if each.importance == 1 else ():
            each.add(lexicon.postings(form), 1 if form == token else OTHER_FORM)
        if each.importance == 1 and len(token) > 1 and UNITS.get(token, token) != token:
            each.add(lexicon.postings(UNITS[token]), SAME_MEANING)
    if not each.word.unit and not is_side and (other := NUMBER_WORDS.get(token)):
        each.add(lexicon.postings(other), SAME_MEANING, is_telling=False)


def _read_chunk(lexicon: Lexicon, own: list[QueryWord]) -> None:
    """Short words that are written together, as in "m18" or "t-shirt", count in full only where they stand together."""
    words = [each.word for each in own]
    is_size = any(word.is_side for word in words)
    for each in own:
        if not (is_size or each.is_telling or each.word.unit or each.word.kind is Kind.CHARACTER):
            each.readings = [reading._replace(quality=FRAGMENT, is_guess=True) for reading in each.readings]
    for token, first, last in joint_tokens(words):
        if words[first].kind is Kind.CHARACTER:
            for each in own[first : last + 1]:
                each.add(lexicon.postings(token), 1, is_telling=min(token) >= _HAN)
        elif not words[first].is_side:
            _read_as_one(lexicon, own[first : last + 1], token, 1)
    for pair in pairwise(() if is_size else own):
        if Kind.CHARACTER not in (pair[0].word.kind, pair[1].word.kind):
            together = lexicon.side_by_side(pair[0].word.token, pair[1].word.token)
            for each in pair:
                if not each.word.unit:
                    each.add(together, 1, is_telling=len(own) == 2)
    if (whole := joined(words)) and len(whole) >= _SHORTEST_PART and not whole.isalpha():
        longer = lexicon.completions(whole)
        is_guess = bool(len(lexicon.postings(whole)))
        for each in own:
            each.add(longer, CORRECTED if is_guess else COMPLETED, is_telling=True, is_guess=is_guess)


def _sizes(lexicon: Lexicon, own: list[QueryWord]) -> Iterator[QueryWord]:
    """Yield a further word for each two sides, since the order of "2x4" matters more than that of words."""
    for first, second in pairwise(own):
        if first.word.is_side and second.word.kind is Kind.NUMBER:
            sides = first.word.token, second.word.token
            size = QueryWord(Word("x".join(sides), Kind.NUMBER, ""), first.chunk)
            size.add(lexicon.postings(size.word.token), 1)
            others = product(_in_feet_or_inches(first.word), _in_feet_or_inches(second.word))
            for other in sorted({*others, sides[::-1]} - {sides}):
                size.add(lexicon.postings("x".join(other)), CORRECTED, is_guess=bool(size.readings))
            yield size
    for each in own if any(each.word.is_side for each in own) else ():
        if each.word.kind is Kind.NUMBER and not each.word.unit:
            each.add(lexicon.postings(measure(_in_feet_or_inches(each.word)[-1], "inch")), CORRECTED)


def _in_feet_or_inches(side: Word) -> list[str]:
    """A sheet of "4x8" may be sold as 48 by 96 inches."""
    return [side.token, spelt(12 * float(side.token))] if side.unit in (None, "foot") else [side.token]


def _read_as_one(lexicon: Lexicon, words: list[QueryWord], token: str, quality: float) -> None:
    # With "s" after it, "men" would be every form of itself.
    for form in lexicon.forms(token) if token.isalpha() and len(words[-1].word.token) > 2 else [token]:
        for each in words:
            each.add(lexicon.postings(form), quality * (1 if form == token else OTHER_FORM), is_telling=True)


def _read_code(lexicon: Lexicon, words: list[QueryWord], typed: str, *, is_whole_query: bool) -> None:
    """An id or a SKU comes before all else. But "300" or "tea" may be an id by chance, and counts as a word does."""
    code = compact(typed)
    has_digit = not code.isalpha()
    is_long = len(code) >= (_SHORTEST_NUMBER if code.isdigit() else _SHORTEST_PART)
    is_one_piece = " " not in typed
    if not is_whole_query:
        quality = 1.0 if has_digit and is_long else 0
    elif code.isdigit():
        quality = EXACT_CODE if is_long else COMPLETED * (code == typed)
    else:
        is_code = (has_digit and (is_long or is_one_piece)) or (is_one_piece and len(words) > 2)
        quality = EXACT_CODE if is_code else 1
    if not (code and quality):
        return
    found = lexicon.postings(CODE + code)
    for each in words:
        each.add(found, quality, is_telling=True)
    if has_digit and is_long and is_one_piece and not len(found):
        longer = lexicon.completions(CODE + code)
        for each in words:
            each.add(longer, GUESSED if code.isdigit() else COMPLETED, is_telling=True, is_guess=bool(each.readings))


def _read_loosely(lexicon: Lexicon, each: QueryWord, *, is_unfinished: bool) -> None:
    """Add what else may be meant by a word: two words, the beginning or the end of one, or another spelling."""
    token = each.word.token
    for cut in range(1, len(token) - 1) if len(token) >= _SHORTEST_PART else ():
        each.add(lexicon.side_by_side(token[:cut], token[cut:]), OTHER_FORM)
    known = each.uses
    is_compounding = lexicon.language in COMPOUNDING and len(token) >= _SHORTEST_PART
    if is_unfinished or is_compounding:
        longer = lexicon.completions(token, is_prominent=known > RARE or len(token) < _SHORTEST_PART - 1)
        is_begun = not known or (is_unfinished and known <= RARE and len(longer) >= _COMMONER * known)
        each.add(longer, COMPLETED if is_begun else GUESSED, is_guess=not is_begun)
    if is_compounding:
        _read_as_ending(lexicon, each)
    if known <= max(RARE, lexicon.scope.products / 5_000) and each.is_telling:
        _read_corrected(lexicon, each, known)
    if not each.readings and len(token) >= _SHORTEST_PART:
        each.add(lexicon.completions(token), IN_COMPOUND)
        _read_as_ending(lexicon, each)


def _read_as_ending(lexicon: Lexicon, each: QueryWord) -> None:
    """Add the compounds that end in the word, as "Wanderschuhe" does in "Schuhe"."""
    for form in lexicon.compounds(each.word.token):
        each.add(lexicon.postings(form), SAME_MEANING if lexicon.language in COMPOUNDING else IN_COMPOUND)


def _read_corrected(lexicon: Lexicon, each: QueryWord, known: int) -> None:
    """`known` counts the postings of the word as it was typed, without those of the words that it begins."""
    found = each.uses
    read = lexicon.forms(each.word.token)
    # Whoever types "couch" wants a sofa sooner than a pouch, and a model will find it.
    doubt = REAL_WORD if lexicon.is_a_word and lexicon.is_a_word(each.word.token) else 1
    for word, uses, likelihood, mistakes in corrections(lexicon, each.word.token, is_doubtful=bool(found)):
        if word in read or uses < _COMMONER * known:
            continue
        is_guess = uses < _COMMONER * found
        quality = doubt * likelihood * (GUESSED if is_guess else CORRECTED / mistakes**0.2)
        for form in lexicon.forms(word):
            if form not in read:
                postings = lexicon.postings(form)
                each.add(postings, quality * (1 if form == word else OTHER_FORM), is_guess=is_guess, correction=word)
                read.append(form)
