"""Names that are nearly ours, or another library's: what to write in their place."""

import difflib
import inspect
import json
from collections.abc import Callable, Collection, Iterable, Mapping

import attrs
import numpy as np

from factormix._auto import Changes
from factormix._input import Reading
from factormix.core import FactormixError
from factormix.core.engine import unknown
from factormix.registry import ModelSpec
from factormix.registry.engine import option_fields, registry

from ._request import ModelLike, unchanged

_CLUSTERS, _FACTORS = "mixing.components", "shrinkage.factors"
_OTHER_NAMES = {
    _CLUSTERS: "n_clusters k g clusters n_components components n_classes classes centers",
    _FACTORS: "n_factors factors q",
    "seed": "random_state random_seed",
    "jobs": "n_jobs cores n_cores workers threads",
    "sweeps": "max_iter n_iter iter iterations",
    "burn_in": "burn warmup tune",
    "chains": "n_init",
    "start": "init init_params",
    "truth": "y",
    "progress": "verbose",
    "ignore": "exclude drop",
    "adjust": "covariates batch",
    "row_weights": "weights sample_weight",
    "missing": "na_values",
    "sep": "delimiter",
    "sheet": "sheet_name",
    "model": "preset spec",
    "out": "output o",
}
# Those whose values are not ours either.
_OTHER_WAYS = {
    "scale standardize standardise normalize": "Columns are scaled; see the setting `scaling`.",
    "covariance_type modelnames modelname variances covariances": (
        "What clusters share is the setting `constraint`, which also takes mclust's EEI, VVI, EEE "
        "and VVV."
    ),
}
_MEANINGS = {name: ours for ours, names in _OTHER_NAMES.items() for name in names.split()}
_FIELDS = tuple(attrs.fields_dict(ModelSpec))
_READING = tuple(attrs.fields_dict(Reading).keys() - {"missing_by_column"})
_WITH_OPTIONS = ("placement", "shrinkage", "mixing")
_LIKENESS = 0.8  # The least, by difflib's ratio, of a misspelling.


def keywords_of(function: Callable[..., object]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind != parameter.VAR_KEYWORD]


def _options(spec: ModelSpec, kind: str) -> Collection[str]:
    return option_fields(registry().find(kind, getattr(spec, kind).name))


def _in_python(value: object) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, list | tuple) and len(value) <= 10:
        return f"[{', '.join(map(_in_python, value))}]"
    return repr(value) if isinstance(value, int | float | range | None) else "..."


@attrs.frozen
class Call:
    """`fit` or `select`, in Python or as a command, with the names of its own ``options``.

    Advice puts settings in the argument ``changes_in``, which for `select` is usually the grid.
    """

    model: ModelLike | None
    options: Collection[str]
    selects: bool = False
    is_command: bool = False
    changes_in: str = attrs.Factory(lambda self: "grid" if self.selects else "set", takes_self=True)

    def check(self, keywords: Mapping[str, object], changes: Changes | None) -> None:
        """Refuse a keyword or flag, or a key of ``set`` or of a grid, that is not ours."""
        valid = sorted({*self.options, *_READING})
        if self.is_command:
            valid = [self._flag(name) for name in valid]
        for name, value in keywords.items():
            if name not in valid and value is not None:
                raise self._refusal("option", name, value, valid)
        if not isinstance(changes := changes or {}, Mapping):
            example = self._as_changes({_CLUSTERS: range(1, 5) if self.changes_in == "grid" else 3})
            raise FactormixError(f"Give a dict of settings, as in `{example}`, not {changes!r}.")
        for key, value in changes.items():
            if str(key).partition(".")[0] not in _FIELDS:
                raise self._refusal("setting", str(key), value, _FIELDS)
        # Of select's models, only those that lack the option fail.
        keeps_mixing = "mixing" not in changes and not self.selects
        if changes.get(_CLUSTERS) and keeps_mixing and not self._takes(_CLUSTERS):
            raise FactormixError(
                f"The mixing prior {self._spec().mixing.name!r} has no option 'components'. "
                f"{self._advice(_CLUSTERS, changes[_CLUSTERS])}"
            )

    @property
    def _is_auto(self) -> bool:
        return self.model is None or self.model == "auto"

    def _spec(self) -> ModelSpec:
        """For auto, the parts that it mostly chooses."""
        return unchanged(self.model).spec or ModelSpec(shrinkage="gaussian", mixing="dp")

    def _takes(self, key: str) -> bool:
        """Whether the model is held to a number of clusters, or of factors, by this key alone."""
        if key == _CLUSTERS:
            return self._is_auto or "components" in _options(self._spec(), "mixing")
        return "adapt" not in _options(self._spec(), "shrinkage")

    def _meaning(self, name: str) -> str | None:
        """The option, or the key of ``set``, that a name stands for."""
        spec = self._spec()
        of_parts = {
            option: f"{kind}.{option}" for kind in _WITH_OPTIONS for option in _options(spec, kind)
        }
        options = {*self.options, *_READING}
        others = {
            other: ours for other, ours in _MEANINGS.items() if "." in ours or ours in options
        }
        own = {own: own for own in (*_FIELDS, *options, *of_parts.values())}
        meanings = of_parts | others | own
        plain = name.casefold().lstrip("-").replace("-", "_")
        closest = difflib.get_close_matches(plain, meanings, n=1, cutoff=_LIKENESS)
        return meanings[closest[0]] if closest else None

    def _refusal(self, what: str, name: str, value: object, valid: Iterable[str]) -> FactormixError:
        for names, way in _OTHER_WAYS.items():
            if name.casefold().lstrip("-").replace("-", "_") in names.split():
                return FactormixError(f"Unknown {what} {name!r}. {way}")
        meant = self._meaning(name)
        if meant:
            return FactormixError(f"Unknown {what} {name!r}. {self._advice(meant, value)}")
        return unknown(what, name, valid)

    def _advice(self, meant: str, value: object) -> str:
        if meant in self.options or meant in _READING:
            return f"Use `{self._as_option(meant, value)}`."
        changes = {meant: value}
        if meant == _FACTORS and not self._takes(_FACTORS):
            changes = {"shrinkage": "gaussian"} | changes
        if meant == _CLUSTERS and not self._is_auto and self._spec().mixing.name != "dirichlet":
            changes = {"mixing": "dirichlet"} | changes
        use = f"`{self._as_changes(changes)}`"
        if meant != _CLUSTERS or not self._is_auto or self.selects:
            return f"Use {use}."
        cut = f"factormix cut DIR {value}" if self.is_command else f".cut({_in_python(value)})"
        fitted = "with --out DIR, and run" if self.is_command else "and call the result's"
        return (
            f"The default finds the number of clusters. For your own number, fit without it "
            f"{fitted} `{cut}`; or hold one model to that number with {use}."
        )

    @staticmethod
    def _flag(name: str) -> str:
        return "--" + name.replace("_", "-")

    def _as_option(self, name: str, value: object) -> str:
        if self.is_command:
            return f"{self._flag(name)} {value}".strip()
        return f"{name}={_in_python(value)}"

    def _as_changes(self, changes: Mapping[str, object]) -> str:
        field = self.changes_in
        if self.is_command:
            return " ".join(f"--{field} {key}={value}" for key, value in changes.items())
        entries = (f'"{key}": {_in_python(value)}' for key, value in changes.items())
        return f"{field}={{{', '.join(entries)}}}"
