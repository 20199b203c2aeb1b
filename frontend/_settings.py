"""The settings of a run, beside its model: their checks and their defaults."""

import numbers
from typing import Any, Self

import attrs

from factormix.core import FactormixError

_FEWEST = {"sweeps": 1, "burn_in": 0, "thin": 1, "chains": 1, "seed": 0, "memory": 1}
# For data up to so many cells: sweeps and chains. Large data say more in each sweep.
_LENGTHS = ((200_000, 5000, 4), (1_000_000, 2000, 4), (20_000_000, 1000, 4), (float("inf"), 600, 2))


def whole_number(name: str, value: Any, fewest: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not fewest <= int(value) < 2**63
    ):
        raise FactormixError(f"{name} must be a whole number from {fewest} up, not {value!r}.")
    return int(value)


def _check(value: Any, field: Any) -> int | None:
    return None if value is None else whole_number(field.name, value, _FEWEST[field.name])


def _setting() -> Any:
    return attrs.field(default=None, converter=attrs.Converter(_check, takes_field=True))  # type: ignore[call-overload]


@attrs.frozen(kw_only=True)
class Settings:
    """None stands for a default, until `complete`. ``memory`` is in MB, for all chains."""

    sweeps: int = _setting()
    burn_in: int = _setting()
    thin: int = _setting()
    chains: int = _setting()
    seed: int = _setting()
    memory: int = _setting()

    @classmethod
    def of(cls, **given: int | None) -> Self:
        return cls(**{name: value for name, value in given.items() if value is not None})

    def given(self) -> dict[str, int]:
        return {name: value for name, value in attrs.asdict(self).items() if value is not None}

    def over(self, base: Self) -> Self:
        """These settings, and the base's where these are silent."""
        return attrs.evolve(base, **self.given())

    def complete(self, cells: int, most: tuple[int, int] | None = None) -> Self:
        """``most`` caps the default sweeps and chains."""
        lengths = next((s, c) for cap, s, c in _LENGTHS if cells <= cap)
        length, chains = map(min, lengths, most or lengths)
        sweeps = self.sweeps or max(length, 2 * (self.burn_in or 0))
        burn_in = sweeps // 2 if self.burn_in is None else self.burn_in
        if burn_in >= sweeps:
            raise FactormixError(
                f"burn_in ({burn_in}) must be below sweeps ({sweeps}), which includes it."
            )
        thin = self.thin or max(1, (sweeps - burn_in) // 1000, min(5, (sweeps - burn_in) // 100))
        if thin > sweeps - burn_in:
            raise FactormixError(
                f"thin ({thin}) is more than the {sweeps - burn_in} sweeps after burn-in, so no "
                "draw would be kept. Thin less, or run more sweeps."
            )
        usual = type(self)(
            sweeps=sweeps, burn_in=burn_in, thin=thin, chains=chains, seed=0, memory=256
        )
        return self.over(usual)

    @property
    def draws(self) -> int:
        """Kept in each chain."""
        return (self.sweeps - self.burn_in) // self.thin
