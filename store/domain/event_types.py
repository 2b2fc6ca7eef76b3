"""What each event type means, and its verb. Nothing else looks at a type's name."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

from solver.meanings import HAVING, INTEREST, Meaning, Subject
from store.domain.dataset_settings import EVERY_TYPE, DatasetSettings, parse_settings
from store.domain.errors import InvalidError


class Verb(NamedTuple):
    """What a user did, in the past tense: `past`, the item, and then `rest`."""

    past: str
    rest: str = ""

    def of(self, name: str) -> str:
        """Return such as "bought it", "added it to the cart" or "picked it up"."""
        stem, _, particle = self.past.rpartition(" ")
        words = [stem, name, particle] if name in ("it", "this") and particle in _PARTICLES else [self.past, name]
        return " ".join(filter(None, [*words, self.rest]))


LIKED = Verb("liked")
CHOSE = Verb("chose")
RATED = Verb("rated")
BOUGHT = Verb("bought")
CONSIDERED = Verb("considered")
INTERACTED = Verb("interacted with")
_BY_TYPE = "event_meanings", "event_weights", "event_verbs"
_PARTICLES = "up", "out", "off", "down", "back", "away"


class Sense(NamedTuple):
    """All that a type says."""

    meaning: Meaning
    verb: Verb = INTERACTED
    subject: Subject = Subject.NONE
    weight: float | None = None
    """That of the setting `event_weights`."""


_PURCHASE = Sense(Meaning.PURCHASE, BOUGHT, Subject.ORDER)
_CHECKOUT = Sense(Meaning.WANT, Verb("took", "to the checkout"), Subject.CART)
_RENEWAL = Sense(Meaning.NONE, Verb("renewed"))
_GUESS = Sense(Meaning.HAVE, subject=Subject.UNSTATED)

# Each word is a `type_key`, less any noun that `_NOUNS` takes from its ends.
WORDS = {
    Sense(Meaning.LOOK, Verb("viewed")): """
        view views viewed look looked seen detail details page pv pdp browse browsed open opened preview quickview
        visit visited screen screenview hover hovered mouseover""",
    Sense(Meaning.LOOK, Verb("clicked")): """
        click clicks clicked select selected tap tapped clickthrough listclick linkclick promoclick promotionclicked
        selectpromotion autocapture recommendationclick recommendationclicked adclick""",
    Sense(Meaning.WANT, Verb("added", "to the cart"), Subject.CART): """
        cart basket bag atc add added addcart addtocart addedtocart cartadd cartadded addtobasket addedtobasket
        addtobag addedtobag viewcart cartviewed shoppingcartpageview cartabandoned cartabandon""",
    Sense(Meaning.WANT, Verb("saved"), Subject.WISH_LIST): """
        save saved wish wishlist wishlisted addtowishlist addedtowishlist wishlistadd bookmark bookmarked fav favourite
        favourited favorite favorited addtofavourites addtofavorites star starred watchlist addtowatchlist toread
        wanttoread saveforlater savedforlater readlater watchlater reserve reserved hold""",
    _CHECKOUT: """
        begincheckout checkoutbegun checkoutstarted checkoutstart startcheckout startedcheckout initiatecheckout
        checkoutstep checkoutstepviewed checkoutstepcompleted checkoutprogress addpaymentinfo paymentinfoentered
        paymentdetailsentered addshippinginfo abandonedcart ecommerceabandonedcart paymentinfosubmitted cartshared""",
    _PURCHASE: """
        purchase purchases purchased buy bought order orders ordered reorder transaction sale sold paid checkout
        ordercompleted completedorder ordercomplete orderplaced placedorder placeorder orderpaid checkoutcompleted
        checkoutcomplete purchasecompleted completepurchase inapppurchase payment revenueamount
        verifiedrevenue purchasecomplete ordercreated orderconfirmed preorder preordered""",
    Sense(Meaning.HAVE, Verb("played")): "play plays played stream streamed",
    Sense(Meaning.HAVE, Verb("watched")): "watch watched",
    Sense(Meaning.HAVE, Verb("listened to")): "listen listened listenedto scrobble",
    Sense(Meaning.HAVE, Verb("read")): "read",
    Sense(Meaning.HAVE, Verb("shared")): "share shared",
    Sense(Meaning.HAVE, Verb("downloaded")): "download downloaded install installed",
    Sense(Meaning.HAVE, Verb("borrowed")): "loan loaned borrow borrowed issue issued",
    Sense(Meaning.HAVE, Verb("visited")): "checkin checkedin",
    Sense(Meaning.HAVE, Verb("followed"), Subject.LIKES): "follow followed subscribe subscribed",
    Sense(Meaning.HAVE, LIKED, Subject.LIKES): "like likes liked love loved thumbsup thumbup upvote 👍",
    Sense(Meaning.HAVE, RATED, Subject.RATINGS): "rate rated rating ratings",
    Sense(Meaning.HAVE, Verb("reviewed"), Subject.RATINGS): "review reviewed",
    Sense(Meaning.UNDO, subject=Subject.CART): "remove removed uncart",
    Sense(Meaning.UNDO, subject=Subject.WISH_LIST): "unsave unsaved unstar unfavourite unfavorite unbookmark",
    Sense(Meaning.UNDO, subject=Subject.LIKES): """
        unlike unliked removelike likeremoved unfollow unfollowed unsubscribe unsubscribed cancelsubscription
        subscriptioncanceled subscriptioncancelled""",
    Sense(Meaning.UNDO): "undo",
    Sense(Meaning.REFUND, Verb("returned")): """
        return returns returned cancel canceled cancelled cancellation chargeback void voided""",
    Sense(Meaning.DISLIKE, Verb("disliked")): """
        dislike dislikes disliked thumbsdown thumbdown downvote notinterested hate hide dismiss dismissed block
        notrelevant didnotlike donotrecommend dontrecommend 👎""",
    Sense(Meaning.NONE, Verb("were shown")): """
        shown exposure viewitemlist listview listviewed listfiltered viewlist viewpromotion promotionviewed search
        searched viewsearchresults promoview trnserror orderupdated ordershipped orderdelivered orderfulfilled
        fulfilledorder pageping pageleave scroll searchsubmitted displayed served recommendationshown homepageview
        emailsent returnrequested undislike removedislike unhide""",
    Sense(Meaning.NONE, Verb("skipped")): "skip skipped",
    _RENEWAL: "renew renewal renewed",
}
_SENSES = {word: sense for sense, words in WORDS.items() for word in words.split()}
_BY_VERB = {sense.verb.past: sense for sense in WORDS if sense.verb != INTERACTED and not sense.verb.rest}
_NOUN = "(?:products?|items?|articles?|content|page|details?|ecommerce|event|sku|video|movie|song|track|book|post)"
# The s of `productshared` is no plural's.
_NOUNS = [re.compile(f"{noun}*(.+?){noun}*") for noun in (_NOUN, _NOUN.replace("s?", ""))]
_REMOVAL = "(?=.*(?:remov|delet))"
_PARTS = {
    re.compile(pattern): _SENSES[word]
    for pattern, word in {
        "impression": "shown",
        "refund|(?=.*(?:order|purchase)).*(?:cancel|return)": "return",
        f"{_REMOVAL}.*(?:cart|basket|bag)": "uncart",
        f"{_REMOVAL}.*(?:wish|favou?rite|watchlist|bookmark)": "unsave",
        "(?=.*add).*(?:cart|basket)": "cart",
        "^coupon|fail|error$|(?=.*view).*(?:(?:product|item)list|category|collection)": "shown",
        "renew": "renew",
        "(?:begin|start|initiate)purchase|^checkout.*infosubmitted": "begincheckout",
        "purchased|purchase$": "purchase",
    }.items()
}
"""For a name that is no known word, the parts that leave no doubt wherever they stand."""
_USUAL_SUBJECTS = {Meaning.WANT: Subject.CART, Meaning.HAVE: Subject.LIKES, Meaning.PURCHASE: Subject.ORDER}
_RETURNS = "return", "returns", "returned"


@lru_cache(maxsize=4096)
def type_key(event_type: str) -> str:
    """Return a type without its case, spaces and punctuation. Two types with one key are the same type."""
    folded = unicodedata.normalize("NFKC", event_type).casefold()
    return "".join(sign for sign in folded if unicodedata.category(sign)[0] not in "PZC" and sign != "$") or folded


def built_in_meaning(event_type: str) -> Meaning | None:
    """Return what a type means by its name alone, or None if the name is unknown."""
    sense = _built_in(type_key(event_type))
    return sense.meaning if sense else None


def is_reversal(weight: float | None) -> bool:
    """Say whether an event's own weight makes it count against its item, whatever its type."""
    return weight is not None and weight < 0


@lru_cache(maxsize=4096)
def _built_in(key: str) -> Sense | None:
    bare = (found[1] for nouns in _NOUNS if (found := nouns.fullmatch(key)))
    if sense := next(filter(None, map(_SENSES.get, [key, *bare])), None):
        return sense
    return next((sense for pattern, sense in _PARTS.items() if pattern.search(key)), None)


class Meanings:
    """What the types mean in one dataset: by its settings, by the built-in words, and by its other types."""

    def __init__(self, settings: DatasetSettings, stored_types: Iterable[str] = ()) -> None:
        self.min_rating = settings.min_rating
        self._meanings = {type_key(name): Meaning[word.upper()] for name, word in settings.event_meanings.items()}
        self._weights = {type_key(name): weight for name, weight in settings.event_weights.items()}
        self._verbs = {type_key(name): verb for name, verb in settings.event_verbs.items()}
        self._by_company: dict[str, Sense] = {}
        stored = self._stored = {type_key(name) for name in stored_types}
        senses = [self.sense(key) for key in stored - {"checkout"}]
        has_purchases = any(sense.meaning is Meaning.PURCHASE for sense in senses)
        if has_purchases:
            self._by_company["checkout"] = _CHECKOUT
        elif "checkout" not in stored or _RENEWAL in senses:
            # Where nothing is sold, what comes back was lent.
            self._by_company |= dict.fromkeys(_RETURNS, Sense(Meaning.NONE, Verb("returned")))
        self.present = frozenset(map(self.of, stored))
        """The meanings of the types that the dataset has."""

    def of(self, event_type: str) -> Meaning:
        return self.sense(event_type).meaning

    def sense(self, event_type: str) -> Sense:
        key = type_key(event_type)
        sense = self._by_company.get(key) or _built_in(key)
        if past := self._verbs.get(key):
            of_verb = _BY_VERB.get(past, _GUESS._replace(verb=Verb(past)))
            sense = (sense if sense and of_verb != _PURCHASE else of_verb)._replace(verb=of_verb.verb)
        sense = sense or _GUESS
        weight = self._weights.get(key)
        meaning = self._meanings.get(key, _overruled(sense.meaning, weight))
        if meaning is not sense.meaning:
            verb = sense.verb if past else BOUGHT if meaning is Meaning.PURCHASE else _kept_verb(sense)
            sense = Sense(meaning, verb, _USUAL_SUBJECTS.get(meaning, Subject.NONE))
        elif sense.subject is Subject.UNSTATED and key in self._meanings:
            sense = sense._replace(subject=Subject.LIKES)
        return sense._replace(weight=weight)

    def is_guessed(self, event_type: str) -> bool:
        """Say whether a type counts as `have` only because nothing says what it means."""
        return bool(event_type) and self.sense(event_type).subject is Subject.UNSTATED

    def has_verb(self, event_type: str) -> bool:
        return bool(event_type) or "" in self._verbs

    def verb_of_others(self, event_type: str) -> Verb:
        """Return what may be said of anyone's event of this type."""
        return self.sense(event_type).verb if self.has_verb(event_type) else CHOSE

    def verb_without(self, meaning: Meaning) -> Verb:
        """Return what may be said of all the events of interest that have another meaning."""
        others = set(INTEREST) - {meaning}
        verbs = {self.verb_of_others(name) for name in self._stored if self.of(name) in others}
        if len(verbs) == 1:
            return verbs.pop()
        return CONSIDERED if others.intersection(self.present).isdisjoint(HAVING) else INTERACTED

    @property
    def has_stronger_than_wants(self) -> bool:
        return not self.present.isdisjoint(HAVING)

    @property
    def has_looks(self) -> bool:
        return Meaning.LOOK in self.present

    @property
    def has_several_interests(self) -> bool:
        return len(self.present.intersection(INTEREST)) > 1

    @property
    def definition(self) -> tuple[object, ...]:
        """Equal for two objects under which every event counts alike."""
        return self.min_rating, self._meanings, self._weights, self._verbs, self._by_company


@lru_cache(maxsize=1024)
def meanings_of(stored_settings: str, stored_types: tuple[str, ...]) -> Meanings:
    return Meanings(parse_settings(stored_settings), stored_types)


def unmatched_types(settings: DatasetSettings, types: Collection[str]) -> Iterator[str]:
    """Yield a warning for each type that a setting names and no event has, if there are events."""
    keys = set(map(type_key, types))
    for setting in (*_BY_TYPE, "seen_types") if keys else ():
        for name in getattr(settings, setting) or ():
            if name != EVERY_TYPE and type_key(name) not in keys:
                close = get_close_matches(name, types, 1)
                advice = f" Did you mean {close[0]!r}?" if close else ""
                yield f"{setting}: no event has the type {name!r}, so it changes nothing yet.{advice}"


def check_spellings(settings: DatasetSettings) -> None:
    """Raise InvalidError if a setting says different things of two spellings of one type."""
    for setting in _BY_TYPE:
        values = getattr(settings, setting)
        spellings: dict[str, str] = {}
        for name, value in values.items():
            if values[first := spellings.setdefault(type_key(name), name)] != value:
                raise InvalidError(
                    f"{setting}: {first!r} and {name!r} are one type, whatever their case and punctuation. Keep one."
                )


def _overruled(meaning: Meaning, weight: float | None) -> Meaning:
    """A weight says that a type is a dislike, or that one which would count for nothing is some interest."""
    if weight is not None and weight < 0 and meaning not in (Meaning.UNDO, Meaning.REFUND):
        return Meaning.DISLIKE
    return Meaning.LOOK if weight and meaning is Meaning.NONE else meaning


def _kept_verb(sense: Sense) -> Verb:
    """Nobody "bought" what the settings say is no purchase."""
    return INTERACTED if sense.meaning is Meaning.PURCHASE else sense.verb
