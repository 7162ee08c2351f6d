# ruff: noqa: RUF001
"""Each parameter as a paper prints it: its name in words, its symbol and its unit."""

import re
from dataclasses import dataclass

_SUN = "M_⊙"
_SUBSCRIPT = re.compile(r"_([\w⊙]+)")
_IN_TEX = {"ℳ": r"\mathcal{M}", "Λ̃": r"\tilde\Lambda ", "⊙": r"\odot"}


@dataclass(frozen=True)
class Notation:
    words: str
    symbol: str  # Here and in the unit, `_` begins a subscript.
    unit: str = ""


NOTATION = {
    "chirp_mass": Notation("Chirp mass, detector frame", "ℳ", _SUN),
    "mass_1": Notation("Primary mass, detector frame", "m_1", _SUN),
    "mass_2": Notation("Secondary mass, detector frame", "m_2", _SUN),
    "total_mass": Notation("Total mass, detector frame", "M", _SUN),
    "chirp_mass_source": Notation("Chirp mass, source frame", "ℳ/(1+z)", _SUN),
    "mass_1_source": Notation("Primary mass, source frame", "m_1/(1+z)", _SUN),
    "mass_2_source": Notation("Secondary mass, source frame", "m_2/(1+z)", _SUN),
    "mass_ratio": Notation("Mass ratio", "q"),
    "symmetric_mass_ratio": Notation("Symmetric mass ratio", "η"),
    "chi_eff": Notation("Effective spin", "χ_eff"),
    "chi_1": Notation("Primary's aligned spin", "χ_1"),
    "chi_2": Notation("Secondary's aligned spin", "χ_2"),
    "chi_p": Notation("Precession spin", "χ_p"),
    "a_1": Notation("Primary's spin magnitude", "a_1"),
    "a_2": Notation("Secondary's spin magnitude", "a_2"),
    "tilt_1": Notation("Primary's spin tilt", "θ_1", "rad"),
    "tilt_2": Notation("Secondary's spin tilt", "θ_2", "rad"),
    "phi_12": Notation("Azimuth between the spins", "φ_12", "rad"),
    "phi_jl": Notation("Azimuth of precession", "φ_JL", "rad"),
    "lambda_1": Notation("Primary's deformability", "Λ_1"),
    "lambda_2": Notation("Secondary's deformability", "Λ_2"),
    "lambda_tilde": Notation("Tidal deformability", "Λ̃"),
    "eccentricity": Notation("Eccentricity", "e"),
    "mean_per_ano": Notation("Mean anomaly", "l", "rad"),
    "luminosity_distance": Notation("Luminosity distance", "d_L", "Mpc"),
    "redshift": Notation("Redshift", "z"),
    "theta_jn": Notation("Inclination", "θ_JN", "rad"),
    "ra": Notation("Right ascension", "α", "rad"),
    "dec": Notation("Declination", "δ", "rad"),
    "psi": Notation("Polarization", "ψ", "rad"),
    "phase": Notation("Orbital phase", "φ", "rad"),
    "geocent_time": Notation("Geocentric time", "t_c", "s"),
    "final_mass": Notation("Final mass, detector frame", "M_f", _SUN),
    "final_mass_source": Notation("Final mass, source frame", "M_f/(1+z)", _SUN),
    "final_spin": Notation("Final spin", "χ_f"),
    "radiated_energy": Notation("Radiated energy", "E_rad", f"{_SUN} c²"),
    "peak_luminosity": Notation("Peak luminosity", "L_peak", "10⁵⁶ erg/s"),
}


def notation(name: str) -> Notation:
    """A parameter of the user's own has only its name."""
    return NOTATION.get(name, Notation(name, ""))


def in_html(text: str) -> str:
    """Of a symbol or a unit in `NOTATION`."""
    return _SUBSCRIPT.sub(r"<sub>\1</sub>", text)


def _in_tex(text: str) -> str:
    text = _SUBSCRIPT.sub(r"_\\mathrm{\1}", text).replace(" ", r"\,")
    for letter, command in _IN_TEX.items():
        text = text.replace(letter, command)
    return f"${text}$"


def axis_label(name: str) -> str:
    """For Matplotlib."""
    if name not in NOTATION:
        return name.replace("$", r"\$")
    symbol, unit = _in_tex(NOTATION[name].symbol), NOTATION[name].unit
    return f"{symbol} [{_in_tex(unit) if '_' in unit else unit}]" if unit else symbol
