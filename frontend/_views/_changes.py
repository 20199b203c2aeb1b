"""What has become of an earlier fit's clusters, in words."""

from collections.abc import Mapping, Sequence

from factormix.core.engine import listed

_MOST_LISTED = 12
_Change = Mapping[str, Sequence[str]]


def _all_of(names: Sequence[str]) -> str:
    """Quoted, since a name may be a number, or hold a comma or an "and"."""
    quoted = [f'"{name}"' for name in names]
    if not 1 < len(quoted) <= _MOST_LISTED:
        return listed(quoted, _MOST_LISTED)
    return f"{listed(quoted[:-1], _MOST_LISTED)} and {listed(quoted[-1:])}"


def _about(names: Sequence[str], of_one: str, of_several: str) -> list[str]:
    if not names:
        return []
    return [f"{_all_of(names)} {of_one if len(names) == 1 else of_several}."]


def sentences(changes: Sequence[_Change]) -> list[str]:
    """Of dicts with a ``kind``, and the names ``earlier`` and ``now``."""

    def of_kind(kind: str) -> list[_Change]:
        return [change for change in changes if change["kind"] == kind]

    def names(kind: str, when: str) -> list[str]:
        return [name for change in of_kind(kind) for name in change[when]]

    if not changes:
        return []
    if len(of_kind("same")) == len(changes):
        return ["Each cluster carries on one of the earlier fit's. None is new or gone."]
    said = _about(
        names("same", "now"), "carries on from the earlier fit", "carry on from the earlier fit"
    )
    for change in of_kind("split"):
        said.append(f"{_all_of(change['earlier'])} has split into {_all_of(change['now'])}.")
    for change in of_kind("joined"):
        said.append(f"{_all_of(change['earlier'])} have joined, as {_all_of(change['now'])}.")
    said += _about(names("new", "now"), "is new", "are new")
    said += _about(names("gone", "earlier"), "is gone", "are gone")
    return said + _about(
        names("renumbered", "now"),
        "keeps its name but has a lower number, since the numbers have no gaps",
        "keep their names but have lower numbers, since the numbers have no gaps",
    )
