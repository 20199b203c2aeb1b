"""What a noise or a scores part promises, beyond the right distribution."""

import numpy as np

from factormix.core import Scores, Sweep

from ._cases import Case, exact_steps

_DRAWS = 20
_OF_CLUSTERS = {"components", "offers", "matrices", "noises"}
_POSITIVE = {"noise": ("noise_shapes", "noise_rates"), "scores": ("score_scales",)}


def _misplaced(part: Scores) -> str | None:
    """A new row's density needs its own variables drawn afresh, and no others."""
    by_rows = {name for step in part.row_steps() for name in step.writes}
    for variable in (v for v in part.variables() if v.role == "parameter"):
        if "rows" in variable.dims and variable.name not in by_rows:
            return f"{variable.name!r} belongs to the rows, so row_steps must draw it."
        if "rows" not in variable.dims and variable.name in by_rows:
            return f"{variable.name!r} is shared by the rows, so move its draw to prior_steps."
    return None


def check_priors(case: Case) -> None:
    """Noise and scores parts write positive numbers, and keep variables where they belong."""
    model = case.model()
    state = case.state(model)
    if model.scores and (fault := _misplaced(model.scores)):
        raise case.failure("check_priors", fault)
    for part in filter(None, (model.noise, model.row_scores)):
        for variable in part.variables():
            if _OF_CLUSTERS & {*variable.dims} and variable.role != "scratch":
                raise case.failure(
                    "check_priors",
                    f"{variable.name!r} belongs to the clusters, and nothing would draw it for a "
                    f"new one. A {part.kind} part's variables are shared by all clusters.",
                )
        sweep = Sweep(exact_steps(model))
        for _ in range(_DRAWS):
            case.redraw(model, state)
            sweep(state)
            for name in _POSITIVE[part.kind]:
                if not np.all(np.isfinite(state[name]) & (state[name] > 0)):
                    reason = f"{part.name} must write a positive number into all of {name!r}."
                    raise case.failure("check_priors", reason)
