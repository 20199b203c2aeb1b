"""The order of answers, where their words settle it."""

import itertools
import re
from collections.abc import Sequence

from ._amounts import UNITS
from ._answers import key_of

# Words that share a place are alternatives.
_SCALES = [
    {word: place for place, words in enumerate(scale.split(",")) for word in words.split("|")}
    for scale in (
        "never|not at all,almost never|hardly ever|very rarely,rarely|seldom,occasionally,"
        "sometimes,often|frequently,very often|usually|most of the time,almost always,always",
        "none of the time,a little of the time,some of the time,a good bit of the time,"
        "most of the time,all of the time",
        "not at all,several days,more than half the days,nearly every day",
        "definitely not|definitely no,probably not|probably no,maybe|might or might not|possibly,"
        "probably|probably yes,definitely|definitely yes",
        "-|neg|negative,+/-|±|trace,+,++,+++,++++",
        "terrible,very poor|very bad,poor|bad,below average,fair|average|neutral|ok|okay,"
        "above average,good,very good,excellent",
        "none,very low,low|mild,medium|moderate,high|severe,very high|very severe|extreme",
        "very small,small,medium,large,very large",
        "not at all|none,very little,a little|slightly|a little bit,somewhat|some,moderately"
        "|a moderate amount,quite a bit|quite,a lot|very|much,very much|a great deal,extremely",
        "much worse,worse,somewhat worse,same|the same|about the same,somewhat better,better,"
        "much better",
        "no|unchecked|not selected|false|nein|non,yes|checked|selected|true|ja|oui",
        "stimme überhaupt nicht zu|stimme gar nicht zu,stimme nicht zu,stimme eher nicht zu,"
        "teils/teils|teils teils|teils-teils|weder noch|neutral,stimme eher zu,stimme zu,"
        "stimme voll zu|stimme voll und ganz zu|stimme völlig zu",
        "trifft überhaupt nicht zu|trifft gar nicht zu,trifft nicht zu,trifft eher nicht zu,"
        "teils/teils|teils teils|teils-teils|weder noch,trifft eher zu,trifft zu,"
        "trifft voll zu|trifft voll und ganz zu|trifft völlig zu",
        "nie,selten,manchmal|gelegentlich,oft|häufig,sehr oft|sehr häufig,immer",
        "pas du tout d'accord,pas d'accord,plutôt pas d'accord,neutre|ni d'accord ni pas d'accord,"
        "plutôt d'accord,d'accord,tout à fait d'accord",
        "jamais,rarement,parfois,souvent,très souvent,toujours",
        "totalmente en desacuerdo|muy en desacuerdo,en desacuerdo,neutral"
        "|ni de acuerdo ni en desacuerdo,de acuerdo,muy de acuerdo|totalmente de acuerdo",
        "nunca,casi nunca|rara vez,a veces,a menudo,casi siempre,siempre",
    )
]
_STRENGTHS = {
    **dict.fromkeys(["slightly", "a little"], 1),
    **dict.fromkeys(["somewhat", "tend to", "partly"], 2),
    **dict.fromkeys(["moderately", "fairly", "rather"], 3),
    **dict.fromkeys(["quite", "mostly"], 4),
    "": 5,
    **dict.fromkeys(["very", "strongly", "highly"], 6),
    **dict.fromkeys(["extremely", "completely", "totally", "definitely"], 7),
    **dict.fromkeys(["not very", "not too", "not so"], -1),
    "not": -5,
    "not at all": -8,
}
_WORDS = "|".join(sorted(filter(None, _STRENGTHS), key=len, reverse=True))
_GRADED = re.compile(rf"(?:({_WORDS}) )?(\w+)(?: ({_WORDS}|at all))?")
_MIDDLE = re.compile(r"neutral|undecided|neither|neither .* n?or .*")
_NEGATIONS = ("dis", "un", "in")
_OPPOSITES = [
    {low: -1, high: 1}
    for high, lows in {
        "easy": ("difficult", "hard"),
        "good": ("bad", "poor"),
        "positive": ("negative",),
        "strong": ("weak",),
        "support": ("oppose",),
        "true": ("false",),
    }.items()
    for low in lows
]
_DAYS = {"minute": 1 / 1440, "hour": 1 / 24, "day": 1, "week": 7, "month": 365 / 12, "year": 365}
_NUMBER = r"[$£€]?\s?(\d+(?:,\d{3})*(?:\.\d+)?)\s?(?!(?:or|and|to)\b)([a-z%]+)?"
_BELOW, _ABOVE = r"<=?|≤|under|below|less than|fewer than|up to", r">=?|≥|over|above|more than"
_SPAN = re.compile(
    rf"(?:({_BELOW})|({_ABOVE}))? ?{_NUMBER}(?: ?(?:-|\N{{EN DASH}}|to) ?{_NUMBER})?"
    r" ?(\+|or more|or over|or older|and over|and up|or less|or under)? ?([a-z]+)?"
)
_FIGURES = "zero one two three four five six seven eight nine ten eleven twelve".split()  # noqa: SIM905
_WORDED = [
    (r"^(none|not at all|never)$", "0"),
    (r"^(about|around|approximately|at least) | old$", ""),
    (r"\bhalf (an? )?(?=[a-z])", "0.5 "),
    (r"(?<![a-z])(hrs?|h)\b", "hour"),
    (r"(?<![a-z])mins?\b", "minute"),
    (r"(?<![a-z])yrs?\b", "year"),
    (rf"(^|than |under |over |to |between )an? (?=({'|'.join(_DAYS)})\b)", r"\g<1>1 "),
    *((rf"\b{word}\b", str(number)) for number, word in enumerate(_FIGURES)),
    (r"^(?:between|from) (.*) (?:and|to) ", r"\1-"),
    (r"^(no more than|at most|younger than|shorter than) ", "under "),
    (r"^(older|longer|greater) than ", "over "),
    (r" (or longer|or above|and above|and older)$", " or more"),
    (rf"(?<=[a-z]) (?:an?|per) ({'|'.join(_DAYS)})$", ""),
]
_TIMES = {"once": 1, "once or twice": 1.5, "twice": 2, "a few": 2.5, "several": 3}
_ADVERBS = {
    **{f"every {unit}": f"once a {unit}" for unit in _DAYS},
    **{f"{unit}ly".replace("dayly", "daily"): f"once a {unit}" for unit in _DAYS},
}
_RATE = re.compile(
    rf"(less than )?(?:about )?({'|'.join(_TIMES)}|\d+)(?: ?(?:-|to) ?\d+|\+| or more)?"
    rf"(?: times?| days?| ?x)? (?:an?|per) ({'|'.join(_DAYS)})"
)
_LONGEST_SCALE = 13
_MULTIPLES = {"k": 1e3, "m": 1e6}  # After a currency, or beside 25k.
_NUMBERED = re.compile(r"([+-]?\d+)(?:\s*[-=:.)]\s*|\s+|(?=st|nd|rd|th)|$)([^\W\d].*)?")


def _on_a_scale(keys: Sequence[str]) -> list[float] | None:
    for scale in _SCALES:
        if all(key in scale for key in keys):
            return [scale[key] for key in keys]
    return None


def _graded(keys: Sequence[str]) -> list[float] | None:
    """Degrees of one word and its opposite, as from "very unlikely" to "extremely likely"."""
    matches = {key: _GRADED.fullmatch(key) for key in keys if not _MIDDLE.fullmatch(key)}
    words = {match[2] for match in matches.values() if match}
    stem = min(words, key=len, default="")
    signs = {stem: 1} | {negation + stem: -1 for negation in _NEGATIONS}
    signs = next((pair for pair in _OPPOSITES if words <= pair.keys()), signs)
    places = dict.fromkeys(keys, 0.0)
    for key, match in matches.items():
        if not match or match[2] not in signs:
            return None
        degree = "not at all" if match[3] == "at all" else match[1] or match[3] or ""
        places[key] = signs[match[2]] * _STRENGTHS[degree]
    return list(places.values())


def _in_figures(key: str) -> str:
    """A range or a duration as `_SPAN` takes it: "between one and two hrs" is "1-2 hour"."""
    for pattern, figures in _WORDED:
        key = re.sub(pattern, figures, key)
    return key


def _spans(keys: Sequence[str]) -> list[float] | None:
    """Ranges and durations, such as "18-24", "over 65" and "6 months"."""
    spans = []
    has_thousands = any(re.search(r"\dk\b", key) for key in keys)
    for key in keys:
        if not (match := _SPAN.fullmatch(_in_figures(key))):
            return None
        below, above, low, unit, _, far_unit, tail, last_unit = match.groups()
        value = float(low.replace(",", ""))
        words = [word for word in (unit, far_unit, last_unit) if word]
        if re.search("[$£€]", key) or has_thousands:
            value *= _MULTIPLES.get(unit, 1)
            words = [word for word in words if word not in _MULTIPLES]
        words = [word.removesuffix("s") for word in words]
        are_durations = {*words} <= _DAYS.keys()  # As in "30 minutes to 1 hour".
        unit = " ".join(words[:1] if are_durations else dict.fromkeys(words))
        nudge = 1e-6 * (bool(above) - bool(below or "less" in (tail or "")))
        spans.append((value, unit, nudge))
    units = {unit for _, unit, _ in spans} - {""}
    if len(units) < 2:  # A bare number has the others' unit.
        return [value + nudge for value, _, nudge in spans]
    if not units <= _DAYS.keys():
        return None
    return [value * _DAYS.get(unit, 1) + nudge for value, unit, nudge in spans]


def _rates(keys: Sequence[str]) -> list[float] | None:
    """Such as "never", "once a month", "2-3 times a week" and "daily"."""
    places = []
    for key in keys:
        match = _RATE.fullmatch(_ADVERBS.get(key, key))
        if key != "never" and not match:
            return None
        if match:
            times = _TIMES.get(match[2]) or float(match[2])
            places.append(times / _DAYS[match[3]] * (0.99 if match[1] else 1))
        else:
            places.append(0)
    return places


def _numbered(keys: Sequence[str]) -> list[float] | None:
    """Answers that start with their own numbers, as "1 Poor" does and "1 year" does not."""
    places = []
    for key in keys:
        match = _NUMBERED.fullmatch(key)
        if not match or (match[2] or " ").partition(" ")[0].removesuffix("s") in {*UNITS, "per"}:
            return None
        places.append(float(match[1]))
    return places


def in_order(levels: Sequence[str]) -> list[str] | None:
    """The levels from low to high, or None if that is unknown."""
    keys = [key_of(level) for level in levels]
    if len(set(keys)) < len(keys):
        return None
    for ranking in (_on_a_scale, _graded, _rates, _spans, _numbered):
        places = ranking(keys)
        # Only a scale may have two words for one place.
        if places and (len(set(places)) == len(places) or ranking is _on_a_scale):
            return [level for *_, level in sorted(zip(places, keys, levels, strict=True))]
    return None


def strays_among(levels: Sequence[str]) -> list[str]:
    """The one or two levels without which the others, at least three, would have an order."""
    if len(levels) > _LONGEST_SCALE:
        return []
    for count in (count for count in (1, 2) if len(levels) - count >= count + 2):
        for strays in itertools.combinations(levels, count):
            rest = [level for level in levels if level not in strays]
            if in_order(rest):
                return list(strays)
    return []


def _without_number(level: str) -> str:
    match = _NUMBERED.fullmatch(key_of(level))
    return match[2] if match and match[2] else level


def words_agree(levels: Sequence[str]) -> bool:
    """Whether the words, without any numbers before them, rise or fall in just this order."""
    words = [_without_number(level) for level in levels]
    return in_order(words) in (words, words[::-1])


def are_numbered(levels: Sequence[str]) -> bool:
    """Whether only their numbers give them this order."""
    keys = [key_of(level) for level in levels]
    is_numbered = _spans(keys) is None and _numbered(keys) is not None
    return is_numbered and not words_agree(levels)
