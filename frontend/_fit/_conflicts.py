"""Changes by hand that another setting would leave idle: each is made to act, or is refused."""

import attrs
import numpy as np

from factormix._auto import Changes, check_choice
from factormix._choice import Judgement
from factormix._input import Table
from factormix.core import FactormixError
from factormix.registry import ModelSpec, Part
from factormix.registry.engine import build_part


@attrs.frozen
class _Switch:
    """While a part's option ``name`` is ``off``, its ``dependents`` do nothing.

    Setting one of those turns it ``on``, unless it ``is_required`` that the user say how.
    """

    kind: str
    parts: tuple[str, ...]
    dependents: tuple[str, ...]
    name: str
    off: object
    on: object
    is_required: bool = False

    @property
    def key(self) -> str:
        return f"{self.kind}.{self.name}"

    def left_idle(self, spec: ModelSpec, changes: Changes) -> list[str]:
        """The dependents that the changes set, if it is off in the spec."""
        part = getattr(spec, self.kind)
        changed = [name for name in self.dependents if f"{self.kind}.{name}" in changes]
        if part.name not in self.parts or not changed:
            return []
        state = part.options.get(self.name, self.default(spec, self.name))
        is_off = state is not None if self.off is _GIVEN else state == self.off
        return [name for name in changed if is_off and name in part.options]

    def default(self, spec: ModelSpec, option: str) -> object:
        return getattr(build_part(self.kind, Part(getattr(spec, self.kind).name)), option)


_GIVEN = object()  # Any value but None.
_ALPHA_PRIOR = ("alpha_shape", "alpha_rate")
_DISCOUNT_PRIOR = ("zero_discount", "discount_a", "discount_b")
_OVERALL_PRIOR = ("overall_shape", "overall_rate")
_USUAL_NOISE = {"placement.noise_shape", "placement.noise_rate"}
_SWITCHES = (
    _Switch("placement", ("mfa", "cfa"), ("mean_spread",), "mean_precision", _GIVEN, None),
    _Switch("mixing", ("dp", "pyp", "overfitted"), _ALPHA_PRIOR, "alpha", _GIVEN, None),
    _Switch("mixing", ("overfitted",), _ALPHA_PRIOR, "learn_alpha", False, True),
    _Switch("mixing", ("overfitted",), ("rung_step",), "rungs", 1, 4, is_required=True),
    _Switch(
        "mixing", ("overfitted",), ("overfit_alpha",), "overfit_sweeps", 0, 500, is_required=True
    ),
    _Switch("mixing", ("dp", "pyp"), ("decay",), "slice", "exchangeable", "independent"),
    _Switch("mixing", ("pyp",), _DISCOUNT_PRIOR, "discount", _GIVEN, None),
    _Switch("shrinkage", ("gaussian",), ("shape", "rate"), "learn_variances", False, True),
    _Switch("shrinkage", ("gaussian",), ("factors",), "full", True, None),
    _Switch("shrinkage", ("mgp",), _OVERALL_PRIOR, "cluster_shrinkage", False, True),
    _Switch("shrinkage", ("mgp",), ("small", "redundant"), "adapt", "off", "warm-up"),
    _Switch("shrinkage", ("cusp",), ("adapt_from",), "adapt", "off", "always"),
)


def switched_on(spec: ModelSpec, changes: Changes) -> ModelSpec:
    """A changed spec, with what its changed options need in order to act."""
    for switch in _SWITCHES:
        is_free = switch.key not in changes and not switch.is_required
        if is_free and switch.left_idle(spec, changes):
            spec = spec.set({switch.key: switch.on})
    return spec


def check_options(spec: ModelSpec, changes: Changes) -> None:
    """An idle option that only repeats its default asks for nothing, and passes."""
    searching = [key for key in changes if key.startswith("moves.regroup.")]
    if searching and not build_part("mixing", spec.mixing).learns_count():
        raise FactormixError(
            f"{searching[0]} does nothing, since {spec.mixing.name!r} is given its number of "
            "clusters. Leave it out, or set mixing=pyp."
        )
    for key in changes.keys() & _USUAL_NOISE if spec.noise else ():
        raise FactormixError(
            f"{key} does nothing beside a noise part. Leave it out, and set that part's options."
        )
    if spec.scores and spec.shrinkage.options.get("factors") == 0:
        raise FactormixError(
            "A scores part does nothing in a model with no factors. Raise shrinkage.factors."
        )
    for switch in _SWITCHES:
        for name in switch.left_idle(spec, changes):
            key = f"{switch.kind}.{name}"
            if changes[key] == switch.default(spec, name):
                continue
            state = "given" if switch.off is _GIVEN else switch.off
            way_out = f"set {switch.key}={switch.on}"
            if switch.on is None:
                way_out = f"leave out {switch.key}"
            raise FactormixError(
                f"{key} does nothing while {switch.key} is {state}. Leave it out, or {way_out}."
            )


def check_against_table(table: Table, changes: Changes) -> None:
    """Refuse the changes that the table's other columns, or each other, would overrule."""
    check_choice(table, changes)
    count = changes.get("start_clusters")
    if table.start is not None:
        n_labels = len(np.unique(table.start))
        if "start" in changes:
            raise FactormixError(
                f"The chains cannot start both from your labels and from {changes['start']!r}. "
                "Leave one out."
            )
        if count and count != n_labels:
            raise FactormixError(
                f"The start's labels have {n_labels} clusters, so the chains cannot start from "
                f"{count}. Leave out start_clusters, or the labels."
            )
    if table.predictors.names and changes.get("membership", True) is None:
        raise FactormixError(
            "Predictors act through a membership part. Leave out membership=None, or give those "
            "columns as relate."
        )


def startable(spec: ModelSpec, judgement: Judgement | None, changes: Changes) -> ModelSpec:
    """With a start that can give the number of clusters that was asked of it."""
    if not changes.get("start_clusters"):
        return spec
    if spec.start == "islands":
        raise FactormixError(
            "The islands start finds its own number of clusters. Leave out start_clusters, or set "
            "start=kmeans."
        )
    if spec.start != "consensus" or not judgement:
        return spec
    most = len(judgement.splits) + 1
    if spec.start_clusters <= most:
        return spec
    if "start" in changes:
        raise FactormixError(
            f"The rivals' tree has at most {most} clusters, so the chains cannot start from "
            f"{spec.start_clusters} of them. Lower start_clusters, or set start=kmeans."
        )
    return attrs.evolve(spec, start="kmeans")
