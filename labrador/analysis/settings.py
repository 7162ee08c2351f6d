"""The choices of one inference, checked before any data are read."""

from typing import Literal, Self

import pydantic
from pydantic import Field

from labrador.errors import InputError
from labrador.physics.prior import Prior
from labrador.physics.waveform import TIDAL_CHIRP_MASS_MAX
from labrador.schema import Arguments, Range
from labrador.search.triggers import CHIRP_MASS_RANGE

# At 128 bytes a row, 1.3 GB of samples.
_MOST_DRAWS = 10_000_000
_CHIRP_MASS_LIMITS = (0.8, 300.0)
_LVK_SPIN_MAX = 0.99
_DEFORMABILITY_MAX = 5000.0


class Options(Arguments):
    method: Literal["amortized", "reweighted", "refined", "nested"] = "refined"
    n_eff: int = Field(1000, ge=1, le=_MOST_DRAWS)
    max_draws: int = Field(2_000_000, ge=1, le=_MOST_DRAWS)
    seed: int = Field(ge=0)
    chirp_mass: float | None = Field(None, ge=CHIRP_MASS_RANGE[0], le=CHIRP_MASS_RANGE[1])
    chirp_mass_range: Range | None = None
    q_min: float = Field(0.1, ge=0.05, le=0.95)
    prior: Literal["paper", "lvk"] = "paper"
    max_spin: float | None = Field(None, ge=0.01, le=1)
    tides: bool = False
    psd_correction: bool = True
    drift_correction: bool = True
    marginalize: bool = True
    live_points: int = Field(1000, ge=100, le=100_000)

    @pydantic.field_validator("chirp_mass_range")
    @classmethod
    def _within_reach(cls, span: tuple[float, float] | None) -> tuple[float, float] | None:
        (least, most), (lightest, heaviest) = _CHIRP_MASS_LIMITS, CHIRP_MASS_RANGE
        if span and not (least <= span[0] < heaviest and lightest < span[1] <= most):
            raise ValueError(
                f"must lie between {least:g} and {most:g}, and overlap the search's "
                f"{lightest:g} to {heaviest:g}"
            )
        return span

    def consistent(self) -> Self:
        """Refuse choices that contradict each other."""
        refused = {
            "--tides": self.tides and self.method in ("amortized", "reweighted"),
            "--prior lvk": self.prior == "lvk" and self.method == "amortized",
            "--max-spin": self.max_spin is not None and self.method == "amortized",
            "--no-marginalize": not self.marginalize and self.method != "nested",
        }
        for option in filter(refused.get, refused):
            raise InputError(f"{option} cannot be used with --method {self.method}")
        if self.tides and self.inference_prior.chirp_mass_range[1] > TIDAL_CHIRP_MASS_MAX:
            raise InputError(
                f"with --tides, --chirp-mass-range must end by {TIDAL_CHIRP_MASS_MAX:g}"
            )
        return self

    @property
    def inference_prior(self) -> Prior:
        """The same for every method, so that their evidences can be compared."""
        is_lvk = self.prior == "lvk"
        heaviest = TIDAL_CHIRP_MASS_MAX if self.tides else CHIRP_MASS_RANGE[1]
        return Prior(
            self.chirp_mass_range or (CHIRP_MASS_RANGE[0], heaviest),
            self.q_min,
            spins="isotropic" if is_lvk else "flat_chi_eff",
            spin_max=self.max_spin or (_LVK_SPIN_MAX if is_lvk else 1.0),
            volume="comoving" if is_lvk else "luminosity",
            deformability_max=_DEFORMABILITY_MAX if self.tides else None,
        )
