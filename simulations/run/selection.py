"""Which methods or studies a list of names and globs selects."""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import NamedTuple

from competitors.registry import BY_DAY, Methods
from competitors.sweeps import variant_of
from simulations.run.config import unknown_name
from stpde import InputError


class Offer(NamedTuple):
    """Something that can be chosen."""

    base: str  # the name that it shares with its variants
    opt_in: bool = False
    derived: bool = False  # day by day from a planar method: too many to list, or to match by glob
    group: str | None = None  # a word that selects it with others, unless that is a name


def method_offers(defined: Methods, every: Methods) -> dict[str, Offer]:
    return {
        name: Offer(variant_of(method).base, method.opt_in, name not in defined)
        for name, method in every.items()
    }


def select(words: Iterable[str] | None, offers: Mapping[str, Offer], kind: str) -> list[str]:
    """In the order of the words; with none, all that are not opt-in.

    A glob takes opt-in ones only if it matches no others.
    """
    if words is None:
        return [name for name, offer in offers.items() if not offer.opt_in]
    return list(dict.fromkeys(name for word in words for name in _matches(word, offers, kind)))


def _matches(word: str, offers: Mapping[str, Offer], kind: str) -> list[str]:
    if named := [name for name, offer in offers.items() if word in (name, offer.base)]:
        return named
    matched = [
        name
        for name, offer in offers.items()
        if (fnmatchcase(name, word) or fnmatchcase(offer.base, word) or word == offer.group)
        and (word.endswith(BY_DAY) or not offer.derived)
    ]
    if not matched:
        listed = dict.fromkeys(offer.base for offer in offers.values() if not offer.derived)
        raise InputError(unknown_name(word, kind, list(listed)))
    return [name for name in matched if not offers[name].opt_in] or matched
