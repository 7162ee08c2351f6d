"""What shapes a source's polarizations, under bilby's names and conventions."""

import numpy as np

from labrador.arrays import Array
from labrador.model.source import Source
from labrador.model.spins import angles_of, cartesian_spins, precession_spin

# A parameter that is fixed at zero is sampled below this, and some models refuse all but zero.
_ZERO = 1e-7


def precessing_parameters(source: Source, frequency: float) -> dict[str, Array]:
    """With the spins at this reference frequency."""
    angles = angles_of(source, frequency)
    columns: dict[str, Array] = {}
    for body, size, chi in (("1", angles.size_1, source.chi_1), ("2", angles.size_2, source.chi_2)):
        columns |= {f"a_{body}": np.hypot(size, chi), f"tilt_{body}": np.arctan2(size, chi)}
    return columns | {
        "phi_12": angles.phi_12,
        "phi_jl": angles.phi_jl,
        "chi_p": precession_spin(source.mass_ratio, angles.size_1, angles.size_2),
        "theta_jn": np.arccos(angles.cos_theta_jn),
        "iota": np.arccos(source.cos_inclination),
        **cartesian_spins(source),
    }


def _aligned_parameters(source: Source) -> dict[str, Array]:
    """The same, for aligned spins."""
    zero, iota = np.zeros(len(source)), np.arccos(source.cos_inclination)
    columns = {"phi_12": zero, "phi_jl": zero, "chi_p": zero, "theta_jn": iota, "iota": iota}
    for body, chi in (("1", source.chi_1), ("2", source.chi_2)):
        columns |= {f"a_{body}": np.abs(chi), f"tilt_{body}": np.pi * (chi < 0)}
        columns |= {f"spin_{body}x": zero, f"spin_{body}y": zero, f"spin_{body}z": chi}
    return columns


def calls_of(source: Source, frequency: float) -> list[dict[str, float]]:
    """For each source, all that another library's waveform may ask for."""
    names = "chirp_mass", "mass_ratio", "mass_1", "mass_2", "chi_1", "chi_2", "chi_eff", "phase"
    is_tilted = bool(source.in_plane_spins)
    columns = {name: getattr(source, name) for name in names} | source.further
    columns |= (
        precessing_parameters(source, frequency) if is_tilted else _aligned_parameters(source)
    )
    columns = {name: values * (np.abs(values) > _ZERO) for name, values in columns.items()}
    columns |= {
        "total_mass": source.mass_1 + source.mass_2,
        "symmetric_mass_ratio": source.mass_ratio / (1 + source.mass_ratio) ** 2,
        "luminosity_distance": source.distance,
        **source.extras,
    }
    return [
        dict(zip(columns, row, strict=True)) for row in np.transpose([*columns.values()]).tolist()
    ]
