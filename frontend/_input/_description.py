"""What is known of one column, and why. Every later stage goes by this."""

from collections.abc import Iterable
from typing import Any

import attrs

from factormix.core.engine import listed

from ._names import shortened

CLUSTERED, ASIDE, REFUSED = "clustered", "set aside", "refused"


@attrs.frozen
class Remark:
    """A reading that could change the answer, and how to overrule it.

    ``{column}`` in the advice stands for a column's name. A ``doubt`` is shown as a warning.
    """

    reading: str
    advice: str = ""
    doubt: bool = False


@attrs.define(eq=False)
class Description:
    """One column.

    Attributes
    ----------
    role
        ``clustered``, ``id``, ``truth``, ``known``, ``start``, ``total``, ``covariate``,
        ``predictor``, ``outcome``, ``weights``, ``samples``, ``ignored``, ``set aside`` or
        ``refused``.
    type
        Its observation part, once that is settled.
    levels
        Its answers in their order, if it has few.
    missing
        How many of its cells are.
    """

    name: str
    role: str = CLUSTERED
    type: Any = None
    levels: list[str] | None = None
    missing: int | None = None
    reason: str = ""
    remarks: tuple[Remark, ...] = ()

    def settle(self, role: str, reason: str) -> None:
        self.role = role
        self.reason = reason

    def remark(self, remark: Remark) -> None:
        self.remarks = (*self.remarks, remark)


def remarks_of(columns: Iterable[Description], *, doubts: bool) -> list[str]:
    """A sentence for each remark, however many columns it is about."""
    about: dict[Remark, list[str]] = {}
    for column in columns:
        for remark in column.remarks if column.role not in (ASIDE, REFUSED) else ():
            if remark.doubt == doubts:
                about.setdefault(remark, []).append(column.name)
    sentences = []
    for remark, names in about.items():
        quotable = min(names, key=len).replace("'", "'\\''")  # Advice has it in a shell's quotes.
        advice = remark.advice.replace("{column}", quotable)
        sentences.append(f"{listed(map(shortened, names))}: {remark.reading}. {advice}".strip())
    return sentences
