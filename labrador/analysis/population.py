"""Samples and their density in the variables of population inference, as gwpopulation names them.

A hierarchical likelihood is the mean of p(theta | population) / prior(theta) over an event's
samples (Thrane & Talbot 2019, arXiv:1809.02293), so both densities must be in the same variables.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from labrador.analysis.own_prior import entries_of
from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model.cosmology import PLANCK15, redshift
from labrador.model.prior import Prior
from labrador.model.source import make_binary
from labrador.priors.entries import marginals_of
from labrador.priors.masses import Masses, mass_named
from labrador.priors.table import MASSES, Entry, parameter_named
from labrador.trust.mixing import UNLIKE_MEMBERS

VARIABLES = "mass_1", "mass_ratio", "redshift", "a_1", "a_2", "cos_tilt_1", "cos_tilt_2"

Columns = Mapping[str, Array]

_STEP = 1e-5  # Relative, of a central difference in distance.
_TINY = 1e-300  # As in `Prior.log_intrinsic_density`.
_SEARCHED = {*MASSES, "a_1", "a_2", "tilt_1", "tilt_2", "luminosity_distance"}


def _masses(samples: Columns) -> tuple[Array, Array]:
    """The heavier mass in the detector frame, and the mass ratio."""
    if "chirp_mass" in samples and "mass_ratio" in samples:
        ratio = samples["mass_ratio"]
        return mass_named("mass_1", samples["chirp_mass"], ratio), ratio
    return samples["mass_1"], samples["mass_2"] / samples["mass_1"]


def _redshift_slope(distance: Array, cosmology: str) -> Array:
    """dz / dD_L."""
    nearer, farther = (redshift(distance * (1 + step), cosmology) for step in (-_STEP, _STEP))
    return (farther - nearer) / (2 * _STEP * distance)


def population_columns(samples: Columns, cosmology: str = PLANCK15) -> dict[str, Array]:
    """The `VARIABLES`, of which `mass_1` is in the source frame.

    `samples` has bilby's names: `chirp_mass` and `mass_ratio`, or `mass_1` and `mass_2`, in the
    detector frame; `luminosity_distance`; and each body's `a`, and its `cos_tilt` or `tilt`.
    """
    (mass, ratio), z = _masses(samples), redshift(samples["luminosity_distance"], cosmology)
    columns = {"mass_1": mass / (1 + z), "mass_ratio": ratio, "redshift": z}
    columns |= {name: samples[name] for name in ("a_1", "a_2")}
    for name in ("cos_tilt_1", "cos_tilt_2"):
        columns[name] = samples[name] if name in samples else np.cos(samples[name[4:]])
    return columns


def population_jacobian(
    samples: Columns, masses: tuple[str, str], cosmology: str = PLANCK15
) -> Array:
    """Times a density in these detector-frame `masses` and the luminosity distance, it gives the
    density in the source-frame `mass_1`, `mass_ratio` and `redshift`."""
    (mass, ratio), distance = _masses(samples), samples["luminosity_distance"]
    of_masses = {  # |d(masses) / d(m_1, q)|.
        ("chirp_mass", "mass_ratio"): ratio**0.6 / (1 + ratio) ** 0.2,
        ("mass_1", "mass_2"): mass,
        ("mass_1", "mass_ratio"): np.ones_like(mass),
    }[masses]
    return of_masses * (1 + redshift(distance, cosmology)) / _redshift_slope(distance, cosmology)


def tilt_factor(a: Array, chi: Array, spin_max: float, is_isotropic: bool = True) -> Array:
    """Times a density in a spin's aligned part `chi`, it gives that in `a` and `cos_tilt`.

    It is a p(a | chi), where the in-plane part is as in `Prior.in_plane_spin`.
    """
    if is_isotropic:
        return np.asarray(-1 / np.log(np.clip(np.abs(chi) / spin_max, _TINY, 1 - 1e-15)))
    return np.asarray(2 * a**2 / (spin_max**2 - chi**2))


def completed_spin(
    chi: Array, spin_max: float, rng: np.random.Generator, is_isotropic: bool = True
) -> tuple[Array, Array, Array]:
    """`a`, `cos_tilt` and their `tilt_factor`, with an in-plane part drawn from its prior.

    An aligned waveform says nothing of that part, so its posterior is that prior.
    """
    spins = Prior((1, 1), spins="isotropic" if is_isotropic else "flat_chi_eff", spin_max=spin_max)
    a = np.hypot(chi, spins.in_plane_spin(chi, rng.random(len(chi))))
    return a, chi / a, tilt_factor(a, chi, spin_max, is_isotropic)


def _density(entry: Entry, values: Array) -> Array:
    return np.asarray(np.interp(values, entry.values, entry.densities))


def _built_in(
    samples: dict[str, Array], prior: Prior, rng: np.random.Generator
) -> tuple[dict[str, Array], Array]:
    """Any completed spins, and the density in chirp mass, mass ratio, `a` and `cos_tilt`."""
    binary = make_binary(*(samples[k] for k in ("chirp_mass", "mass_ratio", "chi_1", "chi_2")))
    density, is_isotropic = np.exp(prior.log_intrinsic_density(binary)), prior.spins == "isotropic"
    spins: dict[str, Array] = {}
    for body in "12":
        chi = samples[f"chi_{body}"]
        if f"tilt_{body}" in samples:
            factor = tilt_factor(samples[f"a_{body}"], chi, prior.spin_max, is_isotropic)
        else:
            a, cosine, factor = completed_spin(chi, prior.spin_max, rng, is_isotropic)
            spins |= {f"a_{body}": a, f"cos_tilt_{body}": cosine}
        density *= factor
    return spins, density


def _tabulated(
    samples: dict[str, Array], entries: dict[str, Entry], rng: np.random.Generator
) -> tuple[dict[str, Array], Array]:
    """As `_built_in`. An aligned spin is completed as an isotropic one that has its range."""
    masses = Masses(marginals_of(entries, *MASSES), {})
    spins: dict[str, Array] = {}
    density = np.exp(masses.log_density(samples["chirp_mass"], samples["mass_ratio"]))
    for body in "12":
        if aligned := entries.get(f"chi_{body}"):
            chi, largest = samples[f"chi_{body}"], max(-aligned.values[0], aligned.values[-1])
            a, cosine, factor = completed_spin(chi, largest, rng)
            spins |= {f"a_{body}": a, f"cos_tilt_{body}": cosine}
            density *= _density(aligned, chi) * factor
            continue
        tilt = samples[f"tilt_{body}"]
        density *= _density(entries[f"a_{body}"], samples[f"a_{body}"])
        if own := entries.get(f"tilt_{body}"):
            density *= _density(own, tilt) / np.sin(tilt)
        else:
            own = entries.get(f"cos_tilt_{body}")
            density *= _density(own, np.cos(tilt)) if own else 0.5
    return spins, density


def _check_density(summary: Mapping[str, Any], entries: dict[str, Entry]) -> None:
    """Refuse a prior that has no density in the `VARIABLES`, or none that the summary tells."""
    if any(item["code"] == UNLIKE_MEMBERS.code for item in summary.get("findings", ())):
        raise InputError("it mixes results of unlike priors or parameters")
    for name, entry in entries.items():
        if entry.is_fixed and parameter_named(name).quantity in _SEARCHED:
            raise InputError(f"its prior fixes {name}, and so has no density")
    for name in summary["prior"].get("constraints", ()):
        if "lambda" in name:  # How much it leaves depends on the mass ratio.
            raise InputError(f"its prior constrains {name}, which ties the tides to the masses")


def population_samples(
    samples: Columns, summary: Mapping[str, Any], cosmology: str, rng: np.random.Generator
) -> dict[str, Array]:
    """The `VARIABLES` of a result's samples under any `cosmology`, and their `prior` density.

    Raises `InputError` with the reason if its prior has none.
    """
    entries, described = entries_of(summary), summary["prior"]
    _check_density(summary, entries)
    known = {item.name for item in fields(Prior)} & described.keys()
    prior, distance = Prior(**{k: described[k] for k in known}), samples["luminosity_distance"]
    spins, density = (
        _tabulated(dict(samples), entries, rng) if entries else _built_in(dict(samples), prior, rng)
    )
    if own := entries.get("redshift"):
        used = summary["cosmology"]
        density *= _density(own, redshift(distance, used)) * _redshift_slope(distance, used)
    elif own := entries.get("luminosity_distance"):
        density *= _density(own, distance)
    else:
        density *= np.exp(prior.log_distance_density(distance))
    density *= population_jacobian(samples, ("chirp_mass", "mass_ratio"), cosmology)
    density /= np.exp(described.get("log_allowed", 0.0))  # By the constraints.
    if not np.all(np.isfinite(density) & (density > 0)):
        raise InputError("some of its samples lie where its prior has no density")
    return population_columns({**samples, **spins}, cosmology) | {"prior": density}
