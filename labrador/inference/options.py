"""The choices of one inference, checked before any data are read."""

from typing import Literal

from pydantic import Field

from labrador.config import Arguments, Range
from labrador.features.search import CHIRP_MASS_RANGE

# At 128 bytes a row, 1.3 GB of samples.
_MOST_DRAWS = 10_000_000


class Options(Arguments):
    method: Literal["amortized", "reweighted"]
    n_eff: int = Field(ge=1, le=_MOST_DRAWS)
    max_draws: int = Field(ge=1, le=_MOST_DRAWS)
    seed: int = Field(ge=0)
    chirp_mass: float | None = Field(ge=CHIRP_MASS_RANGE[0], le=CHIRP_MASS_RANGE[1])
    chirp_mass_range: Range | None
    psd_correction: bool
