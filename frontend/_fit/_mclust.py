"""mclust's names for the clusters' covariances (Scrucca and others 2016), in a spec's own terms.

A name is replaced before anything is fitted, so no stored spec holds one.
"""

from collections.abc import Mapping

import attrs

from factormix._auto import Changes
from factormix.core import FactormixError
from factormix.core.engine import listed
from factormix.registry import ModelSpec
from factormix.registry.engine import registry


@attrs.frozen
class _Structure:
    """Our constraint, with no factors or ``full`` ones. A sphere is round in the data's units."""

    constraint: str
    full: bool = False
    spherical: bool = False


_STRUCTURES = {
    "EII": _Structure("CCC", spherical=True),
    "VII": _Structure("CUC", spherical=True),
    "EEI": _Structure("CCU"),
    "VVI": _Structure("CUU"),
    "EEE": _Structure("CCU", full=True),
    "VVV": _Structure("UUU", full=True),
}
_TIED_IN_PART = ("VEI", "EVI", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV")
_SPECIAL_CASES = {"E": "EEI", "V": "VVI", "X": "EEI", "XII": "EII", "XXI": "EEI", "XXX": "EEE"}
_OF_FACTORS = ("shrinkage.factors", "shrinkage.full")
_OF_ONE_UNIT = ("global", "none")


def mclust_name(constraint: object) -> str | None:
    """The name, if it is mclust's. A plugin's constraint keeps its own meaning."""
    name = getattr(constraint, "name", constraint)
    if not isinstance(name, str) or name in registry().parts["constraint"]:
        return None
    is_mclusts = name.upper() in (*_STRUCTURES, *_TIED_IN_PART, *_SPECIAL_CASES)
    return name.upper() if is_mclusts else None


def _structure(name: str) -> _Structure:
    if name in _TIED_IN_PART:
        raise FactormixError(
            f"mclust's {name} ties a part of the clusters' volume, shape and orientation, which a "
            f"factor model cannot do. Use one of {listed(_STRUCTURES)}; or for something between "
            "EEE and VVV, the constraint UCU or CUU with shrinkage.factors."
        )
    return _STRUCTURES[_SPECIAL_CASES.get(name, name)]


def _check_partners(name: str, spec: ModelSpec, changes: Changes) -> None:
    named = {key: changes[key] for key in ("placement", "shrinkage") if key in changes}
    spec = spec.set(named)
    if spec.placement.name != "mfa":
        raise FactormixError(
            f"{name} is a covariance of the columns, which the placement {spec.placement.name!r} "
            "does not model. Use lpa, or another model with the placement 'mfa'."
        )
    idle = [key for key in _OF_FACTORS if key in changes]
    if "shrinkage" in changes and spec.shrinkage.name != "gaussian":
        idle.append("shrinkage")
    if idle:
        raise FactormixError(
            f"{name} settles the number of factors, so {idle[0]} can do nothing. Leave it out, or "
            f"use the constraint {_structure(name).constraint}."
        )


def in_our_terms(spec: ModelSpec | None, changes: Changes) -> Mapping[str, object]:
    """The changes to a spec, or to auto's, with those that its constraint's name stands for."""
    spec = spec or ModelSpec(shrinkage="gaussian")
    name = mclust_name(changes.get("constraint", spec.constraint))
    if name is None:
        return changes
    structure = _structure(name)
    _check_partners(name, spec, changes)
    implied: dict[str, object] = {}
    if spec.shrinkage.name != "gaussian":
        implied["shrinkage"] = "gaussian"
    implied |= {"shrinkage.full": True} if structure.full else {"shrinkage.factors": 0}
    if structure.spherical and spec.scaling not in _OF_ONE_UNIT:
        implied["scaling"] = "global"
    return {**implied, **changes, "constraint": structure.constraint}
