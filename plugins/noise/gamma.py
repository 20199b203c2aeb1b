"""The noise prior that a placement has unless the spec names another."""

import attrs

from factormix.core import Array, Noise, State, Step, option


@attrs.frozen
class Gamma(Noise):
    """One fixed gamma prior for every noise precision."""

    name = "gamma"
    usual = True
    test_options = {"shape": 3.0, "rate": 3.0}

    shape: float = option(2.5, "Gamma shape of a noise precision", above=0)
    rate: float | None = option(None, "Its rate; by default from the data", above=0)

    def __attrs_post_init__(self) -> None:
        if self.rate is None and self.shape <= 1:
            raise ValueError("give 'rate' too when 'shape' is 1 or less")

    def _set_gamma(self, rough_variances: Array, noise_shapes: Array, noise_rates: Array) -> None:
        noise_shapes[:] = self.shape
        noise_rates[:] = self.rate or (self.shape - 1) * rough_variances

    def gamma_step(self) -> Step:
        return Step(self._set_gamma, ("noise_shapes", "noise_rates"))

    def log_prior(self, state: State) -> float:
        return 0.0
