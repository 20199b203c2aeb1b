"""Text as answers: which spellings are one answer, and which are none."""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping

from .._names import plain_name
from .._numbers import is_missing, trim

_APOSTROPHES = str.maketrans("\N{RIGHT SINGLE QUOTATION MARK}`\N{ACUTE ACCENT}", "'''")
_NOTHING = ("none", "nil")  # Spellings of missing among numbers, but answers among words.
_NO_ANSWER = re.compile(
    r"(-?\d+\W+)?(i )?((do not|don'?t) know|dk|dk/na|(not |un)sure|can(no|')t (say|choose|remember)"
    r"|no (answer|response|opinion)|not (applicable|answered|asked|stated|ascertained)|n/?a"
    r"|does(n'| no)t apply|inapplicable|iap|refus(ed|al)|declined?( to (answer|say|state))?"
    r"|(would )?(prefer|rather) not (to )?(say|answer|respond|disclose)|skipped|missing|unknown"
    r"|weiss (ich )?nicht|keine (angabe|antwort)|(je )?ne (sais|sait) pas|sans opinion"
    r"|no (s[eé]|sabe|contesta|responde)|ns/nc|weet (ik )?niet|.*\(n/?a\))"
)


@functools.lru_cache(4096)  # A column repeats its few answers.
def key_of(spelling: str) -> str:
    """What is left of an answer without its letter case, spacing and closing punctuation."""
    plain = plain_name(unicodedata.normalize("NFKC", trim(spelling).translate(_APOSTROPHES)))
    return plain.rstrip(".,;:! ") or plain


def is_blank(spelling: str, missing: Collection[str] = ()) -> bool:
    """Among words. ``missing`` has the keys of the user's own spellings of a missing value."""
    key = key_of(spelling)
    return key in missing or (is_missing(spelling) and key not in _NOTHING)


def is_no_answer(spelling: str) -> bool:
    """Such as "Don't know", or "Don't know / Refused"."""
    key = key_of(spelling)
    return bool(_NO_ANSWER.fullmatch(key)) or all(map(_NO_ANSWER.fullmatch, re.split(" ?/ ?", key)))


def means_nothing(spelling: str) -> bool:
    """Whether a spelling of missing could as well be a count of 0."""
    return key_of(spelling) in _NOTHING


def _are_genotypes(spellings: Collection[str]) -> bool:
    """AA, Aa and aa differ only in case, and are three answers."""
    return all(len(pair) == 2 and pair[0].lower() == pair[1].lower() for pair in spellings) and any(
        pair[0] != pair[1] for pair in spellings
    )


def answers_of(counts: Mapping[str, int]) -> dict[str, str]:
    """For each spelling, the commonest spelling of the same answer."""
    if _are_genotypes(counts):
        return {spelling: spelling for spelling in counts}
    usual: dict[str, str] = {}
    for spelling, _ in Counter(dict(sorted(counts.items()))).most_common():
        usual.setdefault(key_of(spelling), spelling)
    return {spelling: usual[key_of(spelling)] for spelling in counts}
