"""The published models. A preset is only a spec, and keeps its paper's priors."""

import functools

from factormix.registry import ModelSpec, Part

_PAPER_NOISE = {"noise_shape": 1.0, "noise_rate": 0.3}


@functools.cache
def _presets() -> dict[str, ModelSpec]:
    lamb_mixing = Part("dp", alpha_shape=0.1, alpha_rate=0.1)
    return {
        "fa": ModelSpec(shrinkage="gaussian", mixing="single"),
        "ifa": ModelSpec(shrinkage=Part("mgp", cluster_shrinkage=False), mixing="single"),
        "mfa": ModelSpec(shrinkage="gaussian", mixing="dirichlet"),
        "mifa": ModelSpec(shrinkage="mgp", mixing="dirichlet"),
        "omfa": ModelSpec(shrinkage="gaussian", mixing="overfitted"),
        "omifa": ModelSpec(shrinkage="mgp", mixing="overfitted"),
        "imfa": ModelSpec(shrinkage="gaussian", mixing="pyp"),
        "imifa": ModelSpec(shrinkage="mgp", mixing="pyp"),
        "fabmix": ModelSpec(
            placement=Part("mfa", mean_precision=1.0, noise_shape=0.5, noise_rate=0.5),
            shrinkage=Part("gaussian", learn_variances=True, triangular=True),
            mixing=Part(
                "overfitted", components=20, learn_alpha=False, rungs=4, overfit_sweeps=500
            ),
            start="random",
        ),
        "cusp": ModelSpec(placement=Part("mfa", **_PAPER_NOISE), shrinkage="cusp", mixing="single"),
        "lamb-dl": ModelSpec(placement="lamb", shrinkage="dl", mixing=lamb_mixing),
        "lamb-cusp": ModelSpec(
            placement="lamb",
            shrinkage=Part("cusp", alpha=20.0, slab_shape=15.0, slab_scale=2.0, adapt_from=50),
            mixing=lamb_mixing,
        ),
    }


def presets() -> dict[str, ModelSpec]:
    """The specs of the named models. ``auto`` is not here, since it depends on the data."""
    return dict(_presets())
