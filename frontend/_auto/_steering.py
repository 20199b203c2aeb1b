"""Whether changes by hand steer the clusters, or shape only the model that describes them."""

from collections.abc import Mapping

import attrs

from factormix._input import NARROW, Table
from factormix.core import FactormixError
from factormix.registry import ModelSpec

Changes = Mapping[str, object]

REGROUPING_POST = {"fuse", "consensus"}
_REGROUPING_MOVES = {"regroup", "split-merge"}
_OF_THE_CLUSTERS = {"mixing", "membership", "start", "start_clusters"}
_OF_THE_TREE = {"types", "rows", "repeats", "rivals", "choice", "effects"}


def named_parts(changes: Changes, field: str) -> set[str]:
    """The post-processors, or the moves, that the changes name or set an option of."""
    with_options = {key.split(".")[1] for key in changes if key.startswith(f"{field}.")}
    listed = getattr(ModelSpec().set({field: changes.get(field, ())}), field)
    return with_options | {part.name for part in listed}


def _beyond_the_tree(table: Table, changes: Changes) -> list[str]:
    """What was asked for that only the chains' own clusters can follow."""
    asked = {
        "predictors": table.predictors.names,
        "a membership part": changes.get("membership"),
    }
    regrouping = sorted(named_parts(changes, "post") & REGROUPING_POST)
    return [*(name for name, is_asked in asked.items() if is_asked), *regrouping]


def whose_choice(table: Table, changes: Changes, *, from_labels: bool) -> str:
    """Whoever says anything of the clusters' prior or their start wants the chains' own."""
    if "choice" in changes:
        return str(changes["choice"])
    if changes.get("rivals") == 0:
        return "draws"
    changed_fields = {key.partition(".")[0] for key in changes}
    steers_clusters = from_labels or bool(changed_fields & _OF_THE_CLUSTERS)
    regroups = bool(named_parts(changes, "moves") & _REGROUPING_MOVES)
    needs_chains = bool(_beyond_the_tree(table, changes))
    return "guided" if steers_clusters or regroups or needs_chains else "splits"


def leaves_effects_open(changes: Changes) -> bool:
    """Whether the changes neither say how the covariates act, nor name a part that may refuse."""
    fields = {"effects", "placement", "scores"}
    return not (changes.keys() & fields or named_parts(changes, "moves") - {"regroup"})


def check_choice(table: Table, changes: Changes) -> None:
    if changes.get("choice") == "splits" and (asked := _beyond_the_tree(table, changes)):
        raise FactormixError(
            f"With choice=splits the clusters are a level of the rivals' tree, which cannot follow "
            f"{' or '.join(asked)}. Set choice=guided, or leave that out."
        )


def steered(spec: ModelSpec, table: Table, changes: Changes) -> ModelSpec:
    """A changed spec with a tree, such as one that auto saved, is steered as auto would be."""
    if spec.choice == "draws":
        return spec
    if spec.choice == "splits":
        # A spec that was saved from a fit with labels has another start, and must repeat that fit.
        from_labels = table.start is not None and spec.start == "consensus"
        spec = attrs.evolve(spec, choice=whose_choice(table, changes, from_labels=from_labels))
    if changes.get("choice") == "guided" and "start" not in changes:
        spec = attrs.evolve(spec, start="consensus")
    if changes.keys() & {"mixing", "mixing.components"} and "start_clusters" not in changes:
        count = spec.mixing.options.get("components", 0) if "mixing.components" in changes else 0
        spec = attrs.evolve(spec, start_clusters=int(count))
    return spec


def whose_clusters(spec: ModelSpec) -> list[str]:
    if spec.choice == "draws":
        return []
    tree = f"Short fits of {spec.rivals} rival models, to three views of the data, gave a tree."
    if spec.choice == "guided":
        return [tree, "The clusters are the model's own, and the tree only guided it."]
    return [tree, "The fit chose the level of it that is expected to match real classes best."]


def set_by_hand(spec: ModelSpec, table: Table, changes: Changes) -> list[str]:
    """What was changed, with those changes apart that have no say in the clusters."""
    of_the_tree = set(_OF_THE_TREE)
    if spec.reduce:
        of_the_tree.add("reduce")
    if spec.reduce or len(table.columns) > NARROW:  # The rivals see principal components.
        of_the_tree.add("scaling")
    acting = [key for key in changes if spec.choice != "splits" or key in of_the_tree]
    describing = [key for key in changes if key not in acting]
    reasons = []
    if acting:
        reasons.append(f"Then these were set by hand: {', '.join(acting)}.")
    if describing:
        reasons.append(
            "These shape only the factor model that describes the clusters, and had no say in "
            f"choosing them: {', '.join(describing)}. With choice=guided, that model chooses."
        )
    return reasons
