"""Long data: a row for each visit of a subject, where the subjects are the things to cluster."""

import re
from collections.abc import Callable, Iterable, Sequence

import attrs
import numpy as np

from factormix.core import Array

from .._names import texts
from .._numbers import parse

_FEWEST_SUBJECTS, _MOST_ROWS, _MOST_TRIED = 5, 20_000, 10
_FEWEST_ROWS = 24
_TIME_NAME = re.compile(
    r"(?i)(.*[\W_])?(time(.?point)?|visit|wave|age|date|day|week|month|year|session|occasion"
    r"|period|round|trial)s?([\W_\d].*)?|.*visit.*"
)
_Column = tuple[str, Callable[[], Array]]


@attrs.frozen
class Visits:
    """The headings of the subjects' and the occasions' columns. An index has none."""

    subject: str
    occasion: str

    @property
    def advice(self) -> str:
        subject, occasion = self.subject, self.occasion
        index = f"index={subject!r}, " if subject else ""
        naming = f"name subject={subject!r}" if subject else "name their column as subject"
        return (
            f"This looks like long data: each {repr(subject) if subject else 'row name'} has "
            f"several rows, one for each {occasion!r}. Its rows are then visits, and one subject's "
            f"can fall in different clusters. To cluster the subjects by their trajectories, "
            f"{naming} and time={occasion!r} (--subject and --time). If the occasions are no "
            f"times, give each subject one row: table.pivot({index}columns={occasion!r}) in "
            "pandas, or reshape(direction = 'wide') in R."
        )


def _codes(cells: Array) -> Array:
    some = cells[:_MOST_ROWS]
    return np.unique(
        texts(some).astype(str) if some.dtype == object else some, return_inverse=True
    )[1]


def _are_subjects(subjects: Array) -> bool:
    sizes = np.bincount(subjects)
    has_enough = len(sizes) >= _FEWEST_SUBJECTS and len(subjects) >= _FEWEST_ROWS
    return has_enough and bool(np.mean(sizes > 1) > 0.5)


def _rise_within(subjects: Array, cells: Array) -> bool:
    """Within each of many subjects. Text, such as dates, needs each one's rows together."""
    n_subjects = subjects.max() + 1
    if n_subjects**2 < len(subjects):
        return False
    some = cells[:_MOST_ROWS]
    times, words = parse(texts(some), ".") if some.dtype == object else (some, [])
    if words:
        return bool(np.count_nonzero(np.diff(subjects)) < n_subjects)
    order = np.argsort(subjects, kind="stable")
    is_same_subject = np.diff(subjects[order]) == 0
    return bool(np.mean(np.diff(times[order])[is_same_subject] > 0) > 0.95)


def _are_occasions(subjects: Array, name: str, cells: Array) -> bool:
    """No subject has one twice. All share them, or else they are times that rise."""
    occasions = _codes(cells)
    n_occasions = occasions.max() + 1
    n_pairs = len(np.unique(subjects * n_occasions + occasions))
    if n_pairs < 0.98 * len(subjects):
        return False
    most_visits = min(1.25 * np.bincount(subjects).max(), len(subjects) / 3)
    if n_occasions <= most_visits:
        return True
    return bool(_TIME_NAME.fullmatch(name)) and _rise_within(subjects, cells)


def _first_pair(subjects: Iterable[_Column], occasions: Sequence[_Column]) -> Visits | None:
    for subject, read_subjects in subjects if occasions else ():
        codes = _codes(read_subjects())
        for occasion, read in occasions if _are_subjects(codes) else ():
            if occasion != subject and _are_occasions(codes, occasion, read()):
                return Visits(subject, occasion)
    return None


def find_visits(ids: Iterable[_Column], columns: Sequence[_Column]) -> Visits | None:
    """One of the two must show what it is: the subjects by looking like ``ids``, or the times."""
    times = [column for column in columns if _TIME_NAME.fullmatch(column[0])][:_MOST_TRIED]
    others = [column for column in columns if not _TIME_NAME.fullmatch(column[0])]
    by_ids = _first_pair(ids, [*times, *others[:_MOST_TRIED]])
    return by_ids or _first_pair(others[:_MOST_TRIED], times)
