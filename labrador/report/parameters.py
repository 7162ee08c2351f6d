"""The table of medians and intervals that the terminal and the report both show."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from labrador.analysis.angles import nearest_turn
from labrador.analysis.bilby_prior import fixed_parameters
from labrador.analysis.own_prior import entries_of
from labrador.analysis.result import Result
from labrador.priors.table import PARAMETERS as STANDARD

# Each parameter's unit, and whether the terminal shows it too.
PARAMETERS = {
    "chirp_mass": ("Msun", True),
    "mass_1": ("Msun", False),
    "mass_2": ("Msun", False),
    "chirp_mass_source": ("Msun", False),
    "mass_1_source": ("Msun", True),
    "mass_2_source": ("Msun", True),
    "mass_ratio": ("", True),
    "chi_eff": ("", True),
    "chi_1": ("", False),
    "chi_2": ("", False),
    "chi_p": ("", True),
    "a_1": ("", False),
    "a_2": ("", False),
    "tilt_1": ("rad", False),
    "tilt_2": ("rad", False),
    "lambda_tilde": ("", True),
    "eccentricity": ("", True),
    "mean_per_ano": ("rad", False),
    "luminosity_distance": ("Mpc", True),
    "redshift": ("", True),
    "theta_jn": ("rad", False),
    "ra": ("rad", False),
    "dec": ("rad", False),
    "geocent_time": ("s after GPS", False),
    "final_mass": ("Msun", False),
    "final_mass_source": ("Msun", True),
    "final_spin": ("", True),
    "radiated_energy": ("Msun c^2", False),
    "peak_luminosity": ("1e56 erg/s", False),
}
_FIXED_DECIMALS = 5


@dataclass(frozen=True)
class Row:
    name: str
    label: str  # With the unit.
    is_brief: bool
    values: list[str]  # 5%, median, 95%, and the truth if it was given.


def parameter_rows(result: Result, truth: Mapping[str, float] | None) -> list[Row]:
    """With two or three digits in the width of each interval."""
    rows, fixed = [], fixed_parameters(result)
    own = {name: ("", True) for name in entries_of(result.summary) if name not in STANDARD}
    for name, (unit, is_brief) in (PARAMETERS | own | PARAMETERS).items():
        if name not in result.samples:
            continue
        values = result.quantiles(name)
        if truth:
            values = np.append(values, nearest_turn(name, truth.get(name, np.nan), values[1]))
        values -= result.summary["gps"] * (name == "geocent_time")
        decimals = int(np.clip(1 - np.floor(np.log10((values[2] - values[0]) / 2 or 1)), 0, 7))
        if name in fixed:
            unit, decimals = f"{unit}, fixed" if unit else "fixed", _FIXED_DECIMALS
        texts = [f"{value:z.{decimals}f}" if np.isfinite(value) else "" for value in values]
        rows.append(Row(name, f"{name} [{unit}]" if unit else name, is_brief, texts))
    return rows
