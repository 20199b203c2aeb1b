"""Hypothesis strategies for specs, cases, states and data."""

from typing import Any

import numpy as np
from hypothesis import strategies as st

from factormix.core import Array, Context, Model, Problem, State
from factormix.registry import ModelSpec, Part, parts
from factormix.registry.engine import build_part, is_gibbs_type

from ._cases import Case, tiny_spec

__all__ = ["cases", "data", "specs", "states"]


def _built_in(kind: str) -> list[str]:
    return [
        name for name, part in parts()[kind].items() if part.__module__.startswith("factormix.")
    ]


def is_valid(spec: ModelSpec) -> bool:
    """Whether the placement takes the other parts."""
    placement = build_part("placement", spec.placement)
    mixing = build_part("mixing", spec.mixing).resolve(Context(Problem(np.zeros((6, 1)))))
    shrinkage = build_part("shrinkage", spec.shrinkage)
    return not (
        (spec.constraint and placement.refusal(build_part("constraint", spec.constraint)))
        or any(build_part("move", move).refusal(placement) for move in spec.moves)
        or (placement.needs_urn and not is_gibbs_type(mixing))
        or (spec.membership and (placement.fits_step() is None or mixing.learns_count()))
        or (placement.fixes_factors and any("reshaped" in s.writes for s in shrinkage.steps()))
        or (spec.means and not placement.takes_means)
        or (spec.noise and not placement.usual_noise())
        or (spec.scores and placement.scores_refusal())
    )


def specs(**fixed: str | Part) -> st.SearchStrategy[ModelSpec]:
    """Tiny specs with the given parts, by kind, among built-in partners."""
    choices: dict[str, list[Any]] = {k: _built_in(k) for k in ("shrinkage", "mixing", "constraint")}
    classes = [parts()["placement"][name] for name in _built_in("placement")[::-1]]
    general = [part.name for part in classes if not (part.takes_visits or part.fixes_factors)]
    choices["placement"] = [Part(n, tails=t) for t in ("gaussian", "student") for n in general]
    if "membership" in fixed:
        choices["mixing"] = ["dirichlet"]
    choices |= {kind: [part] for kind, part in fixed.items()}
    if "placement" in fixed and "constraint" not in fixed:  # It may take few of them.
        taken = choices["constraint"]
        choices["constraint"] = [
            c for c in taken if is_valid(tiny_spec(fixed["placement"], constraint=c))
        ]
    drawn = {kind: st.sampled_from(options) for kind, options in choices.items()}
    return st.builds(tiny_spec, **drawn).filter(is_valid)


def cases(**fixed: str | Part) -> st.SearchStrategy[Case]:
    """`specs` with 2 to 6 rows, 1 to 4 columns and up to 2 missing cells."""
    sizes = {"rows": st.integers(2, 6), "columns": st.integers(1, 4), "missing": st.integers(0, 2)}
    return st.builds(Case, specs(**fixed), seed=st.integers(0, 2**16), **sizes)


def states(**fixed: str | Part) -> st.SearchStrategy[tuple[Model, State]]:
    """A model, and a state whose parameters and data are drawn from its prior."""
    return cases(**fixed).map(lambda case: (model := case.model(), case.state(model)))


def data(**fixed: str | Part) -> st.SearchStrategy[Array]:
    """Tiny data sets from such states."""
    return states(**fixed).map(lambda pair: pair[1].data)
