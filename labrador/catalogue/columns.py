"""The parameters that a catalogue lists, and how it writes them."""

from typing import NamedTuple

import numpy as np


class Column(NamedTuple):
    meaning: str
    html: str
    latex: str  # In math mode, which Matplotlib reads too.
    unit: str = ""  # One of `UNITS`.


# Each in LaTeX's math mode.
UNITS = {
    "M☉": r"M_\odot",
    "M☉c²": r"M_\odot c^2",
    "Mpc": r"\mathrm{Mpc}",
    "10⁵⁶ erg/s": r"10^{56}\,\mathrm{erg/s}",
}

# Those of the page and the LaTeX table, in their order.
SHOWN = {
    "chirp_mass_source": Column("Source-frame chirp mass", "&Mscr;", r"\mathcal{M}", "M☉"),
    "mass_1_source": Column("Source-frame primary mass", "m<sub>1</sub>", "m_1", "M☉"),
    "mass_2_source": Column("Source-frame secondary mass", "m<sub>2</sub>", "m_2", "M☉"),
    "mass_ratio": Column("Mass ratio", "q", "q"),
    "chi_eff": Column("Effective inspiral spin", "χ<sub>eff</sub>", r"\chi_\mathrm{eff}"),
    "chi_p": Column("Effective precession spin", "χ<sub>p</sub>", r"\chi_\mathrm{p}"),
    "lambda_tilde": Column("Effective tidal deformability", "Λ̃", r"\tilde\Lambda"),
    "eccentricity": Column("Eccentricity", "e", "e"),
    "luminosity_distance": Column("Luminosity distance", "D<sub>L</sub>", r"D_\mathrm{L}", "Mpc"),
    "redshift": Column("Redshift", "z", "z"),
    "final_mass_source": Column("Source-frame final mass", "M<sub>f</sub>", r"M_\mathrm{f}", "M☉"),
    "final_spin": Column("Final spin", "χ<sub>f</sub>", r"\chi_\mathrm{f}"),
    "radiated_energy": Column("Radiated energy", "E<sub>rad</sub>", r"E_\mathrm{rad}", "M☉c²"),
    "peak_luminosity": Column(
        "Peak luminosity", "&ell;<sub>peak</sub>", r"\ell_\mathrm{peak}", "10⁵⁶ erg/s"
    ),
}
# Those of `table.csv`.
LISTED = (
    *SHOWN,
    *("chirp_mass", "mass_1", "mass_2", "final_mass", "chi_1", "chi_2", "a_1", "a_2", "theta_jn"),
)
LEVELS = 0.05, 0.5, 0.95


def label_of(name: str) -> str:
    """For Matplotlib."""
    column = SHOWN[name]
    return f"${column.latex}$" + (f" [${UNITS[column.unit]}$]" if column.unit else "")


def quoted(lower: float, median: float, upper: float) -> tuple[str, str, str]:
    """The median, and the distances up and down, to two digits of their mean. Those of a fixed
    parameter are empty."""
    if lower == upper:
        return f"{median:.4g}", "", ""
    decimals = int(np.clip(1 - np.floor(np.log10((upper - lower) / 2)), -3, 7))
    parts = (round(part, decimals) + 0.0 for part in (median, upper - median, median - lower))
    middle, up, down = (f"{part:.{max(decimals, 0)}f}" for part in parts)
    return middle, f"+{up}", f"-{down}"
