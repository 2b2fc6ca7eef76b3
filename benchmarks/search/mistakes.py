"""Typing mistakes."""

from random import Random
from string import ascii_lowercase


def mistyped(query: str, draw: Random) -> str:
    """Drop, add, change or swap one letter, at any letter of the query: the first too, and in a short word."""
    places = [place for place, letter in enumerate(query) if letter.isalpha()]
    while places:
        place = draw.choice(places)
        before, letter, after = query[:place], query[place], query[place + 1 :]
        other = draw.choice(ascii_lowercase)
        typed = before + draw.choice([after, other + letter + after, other + after, after[:1] + letter + after[1:]])
        if typed.lower() != query.lower():
            return typed
    return query
