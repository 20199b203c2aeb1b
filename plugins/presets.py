"""The published models. A preset is only a spec, and keeps its paper's priors."""

from factormix.core import Preset
from factormix.registry import ModelSpec, Part

_MGP = Part("mgp", cap_by_size=True)
_LAMB_MIXING = Part("dp", alpha_shape=0.1, alpha_rate=0.1)


class FactorAnalysis(Preset):
    """Factor analysis."""

    name = "fa"

    def spec(self) -> ModelSpec:
        return ModelSpec(shrinkage="gaussian", mixing="single")


class InfiniteFactorAnalysis(Preset):
    """Factor analysis that learns its factors."""

    name = "ifa"

    def spec(self) -> ModelSpec:
        return ModelSpec(shrinkage=Part("mgp", cluster_shrinkage=False), mixing="single")


class Mixture(Preset):
    """A finite mixture of factor analysers."""

    name = "mfa"

    def spec(self) -> ModelSpec:
        return ModelSpec(shrinkage="gaussian", mixing="dirichlet")


class MixtureOfInfinite(Preset):
    """A finite mixture whose clusters learn their factors."""

    name = "mifa"

    def spec(self) -> ModelSpec:
        return ModelSpec(shrinkage=_MGP, mixing="dirichlet")


class Overfitted(Preset):
    """An overfitted mixture of factor analysers."""

    name = "omfa"

    def spec(self) -> ModelSpec:
        return ModelSpec(shrinkage="gaussian", mixing="overfitted")


class OverfittedInfinite(Preset):
    """An overfitted mixture whose clusters learn their factors."""

    name = "omifa"

    def spec(self) -> ModelSpec:
        return ModelSpec(shrinkage=_MGP, mixing="overfitted")


class InfiniteMixture(Preset):
    """An infinite mixture of factor analysers."""

    name = "imfa"

    def spec(self) -> ModelSpec:
        return ModelSpec(shrinkage="gaussian", mixing="pyp")


class InfiniteMixtureOfInfinite(Preset):
    """Murphy, Viroli and Gormley (2020): it learns both clusters and factors."""

    name = "imifa"

    def spec(self) -> ModelSpec:
        return ModelSpec(shrinkage=_MGP, mixing="pyp")


class FabMix(Preset):
    """Papastamoulis (2020): an overfitted mixture with tempered chains."""

    name = "fabmix"

    def spec(self) -> ModelSpec:
        return ModelSpec(
            placement=Part("mfa", mean_spread=1.0, noise_shape=0.5, noise_rate=0.5),
            shrinkage=Part("gaussian", learn_variances=True, triangular=True),
            mixing=Part(
                "overfitted", components=20, learn_alpha=False, rungs=4, overfit_sweeps=500
            ),
            start="random",
        )


class Cusp(Preset):
    """Legramanti, Durante and Dunson (2020). Its spike is set for noise of variance 1."""

    name = "cusp"

    def spec(self) -> ModelSpec:
        return ModelSpec(
            placement=Part("mfa", noise_shape=1.0, noise_rate=0.3),
            shrinkage=Part("cusp", spike=0.05),
            mixing="single",
            scaling="noise",
        )


class LambDL(Preset):
    """Chandra, Canale and Dunson (2023): a mixture for one factor model's scores."""

    name = "lamb-dl"

    def spec(self) -> ModelSpec:
        return ModelSpec(placement="lamb", shrinkage="dl", mixing=_LAMB_MIXING, scaling="noise")


class LambCusp(Preset):
    """Cifelli's thesis: Lamb with a cumulative shrinkage prior."""

    name = "lamb-cusp"

    def spec(self) -> ModelSpec:
        return ModelSpec(
            placement="lamb",
            shrinkage=Part("cusp", alpha=20.0, slab_shape=15.0, slab_scale=2.0, adapt_from=50),
            mixing=_LAMB_MIXING,
            scaling="noise",
        )


class LatentClasses(Preset):
    """Latent class analysis (Goodman 1974): answers are independent within a class."""

    name = "lca"

    def spec(self) -> ModelSpec:
        # A class's chance of a common answer then has about Jeffreys's prior.
        return _classes(Part("mfa", mean_precision=1.0)).set({"types": "categorical"})


class LatentProfiles(Preset):
    """Latent profile analysis (Gibson 1959): classes differ in their means alone."""

    name = "lpa"

    def spec(self) -> ModelSpec:
        return _classes(Part("mfa", mean_spread=3.0))


class GrowthMixture(Preset):
    """A growth mixture (Muthen and Shedden 1999): classes of subjects differ in their curves."""

    name = "growth"

    def spec(self) -> ModelSpec:
        return _classes(Part("growth")).set({"scaling": "global"})


def _classes(placement: Part) -> ModelSpec:
    return ModelSpec(
        placement=placement,
        shrinkage=Part("gaussian", factors=0),
        mixing="dirichlet",
        constraint="CCU",
        start="maximum",
    )
