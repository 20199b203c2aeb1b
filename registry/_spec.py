"""The model spec: names and options only, so it can be stored and read without its plugins."""

import re
import tomllib
import types
from collections.abc import Iterable, Mapping
from typing import Any, Self

import attrs
import numpy as np

from factormix.core import FactormixError
from factormix.core.engine import unknown

from ._discovery import registry
from ._pattern import Factors, factors_of, pattern_table

FORMAT = 4
SCALINGS = ("unit", "pareto", "global", "none", "noise")
CHOICES = ("draws", "splits", "guided")
EFFECTS = ("shared", "by-cluster")
EVERY_COLUMN = "*"
_BY_NAME = ("post", "moves", "pattern")
OPTIONAL_KINDS = ("membership", "means", "noise", "scores")
SAMPLED_KINDS = ("placement", "shrinkage", "mixing", "constraint", *OPTIONAL_KINDS)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    return tuple(_plain(item) for item in value) if isinstance(value, list | tuple) else value


@attrs.frozen(init=False, repr=False)
class Part:
    """A part's name with options: ``Part(name, factors=3)``. None means the default."""

    name: str
    _options: tuple[tuple[str, Any], ...]

    def __init__(self, name: str, /, **options: Any) -> None:
        if not isinstance(name, str):
            raise FactormixError(f"A part's name is text, not {name!r}.")
        given = sorted((key, _plain(value)) for key, value in options.items() if value is not None)
        self.__attrs_init__(name, tuple(given))  # type: ignore[attr-defined]

    @property
    def options(self) -> Mapping[str, Any]:
        return types.MappingProxyType(dict(self._options))

    def __repr__(self) -> str:
        return f"Part({', '.join([repr(self.name), *(f'{k}={v!r}' for k, v in self._options)])})"


def _part(value: Any) -> Part:
    if isinstance(value, Part):
        return value
    if isinstance(value, Mapping):
        if "name" not in value:
            raise FactormixError(f'The part with options {dict(value)} needs a name = "...".')
        return Part(value["name"], **{k: v for k, v in value.items() if k != "name"})
    return Part(value)


def _optional_part(value: Any) -> Part | None:
    return None if value is None else _part(value)


def _parts(value: Any) -> tuple[Part, ...]:
    if isinstance(value, str):
        value = [name.strip() for name in value.split(",") if name.strip()]
    return tuple(_part(item) for item in (value if isinstance(value, list | tuple) else [value]))


def _one_of(valid: Iterable[str]) -> Any:
    def check(_: object, field: Any, value: str) -> None:
        if value not in valid:
            raise unknown(field.name, value, valid)

    return check


def _types(value: Any) -> tuple[tuple[str, Part], ...]:
    """Each column's observation part. One name, or the key ``*``, stands for all the others."""
    if isinstance(value, tuple) and all(isinstance(pair, tuple) for pair in value):
        value = dict(value)
    if not isinstance(value, Mapping):
        value = {EVERY_COLUMN: value} if value else {}
    return tuple((str(column), _part(part)) for column, part in value.items())


def _whole(_: object, field: Any, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 0:
        raise FactormixError(f"{field.name} must be a whole number from 0 up, not {value!r}.")


def _known_start(_: object, field: Any, value: Any) -> None:
    if not isinstance(value, str):
        raise FactormixError("A spec's start is a name. Give labels as fit's own start=.")


def usual(kind: str) -> tuple[Part, ...]:
    """The built-in parts that declare themselves the default. No plugin can change those."""
    known = registry()
    return tuple(
        Part(name)
        for name, part in known.parts[kind].items()
        if vars(part).get("usual") and known.origins[kind, name] == "factormix"
    )


def _table(part: Part) -> dict[str, Any]:
    return {"name": part.name, **part.options}


@attrs.frozen(kw_only=True)
class ModelSpec:
    """One part of each kind. Give a part as its name, or as a `Part` with options.

    The default is the IMIFA model of Murphy, Viroli and Gormley (2020).

    Parameters
    ----------
    placement
        Where the clusters differ: in the columns (``mfa``), or in the factors' scores (``lamb``).
    shrinkage
        The prior on the loadings, which sets or learns the number of factors.
    mixing
        The prior on the clusters' shares, which sets or learns their number.
    constraint
        What the clusters' covariances share. By default the placement's own.
    membership
        A prior on the labels that differs from row to row. With ``predictors`` there is one.
    means
        A prior on the clusters' means, in place of the placement's own.
    noise
        A prior on the noise, in place of the placement's own fixed one.
    scores
        A prior on the factors' scores, in place of the standard normal.
    pattern
        Correlated factors by name, each with the columns that load on it: a list, or a table from
        columns to fixed values or ``"free"``. All other loadings are zero.
    scaling
        After centring, divide each column by its standard deviation (``unit``), by the root of
        that (``pareto``), all by one number (``global``), its noise's spread (``noise``), or
        nothing (``none``).
    start
        A chain's first partition: ``kmeans``, ``random``, or the best of a merge and split
        ``search``; from ``start_clusters`` clusters, or if that is 0, from numbers far apart.
    post
        Post-processors, in any order. Those that every fit needs are added.
    moves
        Steps that join the sweep. The default searches in warm-up for the number of clusters.
    types
        Columns' observation parts, by name; ``"*"`` stands for the rest. None is Gaussian.
    reduce
        Sample this many leading principal components in place of the columns; 0 for the columns.
    rows
        Sample at most about this many rows, and classify the rest; 0 for all.
    repeats
        ``"once"`` to sample identical rows once, or ``"all"``.
    rivals
        How many short fits of other models to subsets of the rows are run first, for a start or a
        post-processor to use.
    choice
        What chooses the clusters. With ``"draws"``, the chains and post-processors do. With
        ``"splits"``, each split of the rivals' tree gets a probability, and the chains describe the
        best cut. With ``"guided"``, that cut is only where the ``consensus`` start begins.
    effects
        Whether the covariates' effects are ``"shared"``, or ``"by-cluster"``: a shared effect, and
        each cluster's shrunken departure from it.
    """

    placement: Part = attrs.field(factory=lambda: usual("placement")[0], converter=_part)
    shrinkage: Part = attrs.field(factory=lambda: usual("shrinkage")[0], converter=_part)
    mixing: Part = attrs.field(factory=lambda: usual("mixing")[0], converter=_part)
    constraint: Part | None = attrs.field(default=None, converter=_optional_part)
    membership: Part | None = attrs.field(default=None, converter=_optional_part)
    means: Part | None = attrs.field(default=None, converter=_optional_part)
    noise: Part | None = attrs.field(default=None, converter=_optional_part)
    scores: Part | None = attrs.field(default=None, converter=_optional_part)
    pattern: Factors = attrs.field(default=(), converter=factors_of)
    scaling: str = attrs.field(default="unit", validator=_one_of(SCALINGS))
    start: str = attrs.field(factory=lambda: usual("start")[0].name, validator=_known_start)
    post: tuple[Part, ...] = attrs.field(factory=lambda: usual("post"), converter=_parts)
    moves: tuple[Part, ...] = attrs.field(factory=lambda: usual("move"), converter=_parts)
    types: tuple[tuple[str, Part], ...] = attrs.field(default=(), converter=_types)
    reduce: int = attrs.field(default=0, validator=_whole)
    rows: int = attrs.field(default=0, validator=_whole)
    repeats: str = attrs.field(default="all", validator=_one_of(("all", "once")))
    rivals: int = attrs.field(default=0, validator=_whole)
    start_clusters: int = attrs.field(default=0, validator=_whole)
    choice: str = attrs.field(default="draws", validator=_one_of(CHOICES))
    effects: str = attrs.field(default="shared", validator=_one_of(EFFECTS))

    def set(self, changes: Mapping[str, Any]) -> Self:
        """A copy with changes such as ``{"mixing": name, "shrinkage.factors": 3}``.

        A new part comes with its own defaults. A post-processor's option is ``post.NAME.OPTION``,
        and a move's is ``moves.NAME.OPTION``. One factor of the pattern is ``pattern.NAME``.
        """
        spec = self
        for key, value in sorted(changes.items(), key=lambda change: "." in change[0]):
            field, _, option = key.partition(".")
            valid = (*SAMPLED_KINDS, *_BY_NAME) if option else attrs.fields_dict(ModelSpec)
            if field not in valid:
                raise unknown("setting", field, valid)
            if field in ("post", "moves") and option:
                name, _, option = option.partition(".")
                current = getattr(spec, field)
                if name not in [part.name for part in current]:
                    what = "move" if field == "moves" else "post-processor"
                    raise unknown(f"{what} of this spec", name, [part.name for part in current])
                value = [_with(p, option, value) if p.name == name else p for p in current]
            elif field == "pattern" and option:
                value = {**dict(spec.pattern), option: value}
            elif option:
                if getattr(spec, field) is None:
                    raise FactormixError(f"Name a {field} before setting {key}.")
                value = _with(getattr(spec, field), option, value)
            spec = attrs.evolve(spec, **{field: value})
        return spec

    def to_dict(self) -> dict[str, Any]:
        """The spec as plain values, laid out as in a spec file."""
        tables = {kind: _table(part) for kind in SAMPLED_KINDS if (part := getattr(self, kind))}
        head = {"format": FORMAT, "scaling": self.scaling, "start": self.start}
        head |= {"repeats": self.repeats, "choice": self.choice}
        head |= {"effects": self.effects} if self.effects != "shared" else {}
        head |= {
            name: int(getattr(self, name))
            for name in ("reduce", "rows", "rivals", "start_clusters")
        }
        lists = {name: [_table(part) for part in getattr(self, name)] for name in ("post", "moves")}
        types = {column: _table(p) if p.options else p.name for column, p in self.types}
        pattern = {"pattern": pattern_table(self.pattern)} if self.pattern else {}
        return head | tables | lists | {"types": types} | pattern

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """Undo `to_dict`. A run's ``run`` and ``data`` tables are not part of the model."""
        version = table.get("format", FORMAT)
        if str(version) not in map(str, range(1, FORMAT + 1)):  # Each only adds entries.
            raise FactormixError(
                f"This spec has format {version!r}; this factormix reads up to {FORMAT}. "
                "Upgrade factormix."
            )
        fields = {k: v for k, v in table.items() if k not in ("format", "run", "data")}
        for key in fields:
            if key not in attrs.fields_dict(cls):
                raise unknown("spec entry", key, [*attrs.fields_dict(cls), "run", "data"])
        return cls(**fields)

    def to_toml(self) -> str:
        """The text of a spec file."""
        import tomli_w

        return tomli_w.dumps(self.to_dict())

    @classmethod
    def from_toml(cls, text: str) -> Self:
        return cls.from_dict(parse_toml(text))


def _with(part: Part, option: str, value: Any) -> Part:
    return _part({**_table(part), option: value})


def parse_toml(text: str) -> dict[str, Any]:
    # Pasting from a page or a word processor leaves no-break spaces between the tokens.
    text = re.sub(r"""("[^"\n]*"|'[^'\n]*')|\xa0""", lambda match: match[1] or " ", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise FactormixError(f"The spec is not valid TOML: {error}. Mend that line.") from None
