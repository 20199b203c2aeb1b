"""What a user has taught a fit."""

from collections.abc import Mapping, Sequence

import attrs

from factormix.core import Array


@attrs.frozen(eq=False)
class Lesson:
    """The answers so far, and the clusters that they were given about.

    Attributes
    ----------
    answers
        The class of some rows, by their places. The empty text says that the user cannot tell.
    first, first_names
        (sampled rows, clusters): the probabilities before teaching; and those clusters' own names.
    leaves, stand_ins
        The sampled rows' leaves, and as in `Chosen`, before teaching.
    names
        Of the clusters that came of it, by their numbers; none until a class has been taught.
    """

    answers: Mapping[int, str]
    first: Array
    first_names: Sequence[str]
    leaves: Array
    stand_ins: Array | None
    names: Sequence[str] = ()

    @property
    def classed(self) -> dict[int, str]:
        return {row: name for row, name in self.answers.items() if name}

    @property
    def classes(self) -> list[str]:
        return sorted({*self.answers.values(), *self.first_names} - {""})

    def sampled_places(self, rows: Array) -> Array:
        """A row that was not sampled teaches by way of its stand-in."""
        return rows if self.stand_ins is None else self.stand_ins[rows]
