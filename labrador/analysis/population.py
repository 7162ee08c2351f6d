"""Samples and their density in the variables of population inference, as gwpopulation names them.

A hierarchical likelihood is the mean of p(theta | population) / prior(theta) over an event's
samples (Thrane & Talbot 2019, arXiv:1809.02293), so both densities must be in the same variables.
"""

from collections.abc import Collection, Mapping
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
_ROUNDING = 1e-5  # Of a prior's range.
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


def jacobian_from(names: Collection[str], samples: Columns, cosmology: str) -> Array:
    """As `population_jacobian`, for a density in the two masses among these `names`, which may be
    in the source frame, and in the redshift if that is among them."""
    distance, masses = samples["luminosity_distance"], [name for name in names if "mass" in name]
    first, second = sorted(name.removesuffix("_source") for name in masses)
    jacobian = population_jacobian(samples, (first, second), cosmology)
    jacobian /= (1 + redshift(distance, cosmology)) ** sum("_source" in name for name in masses)
    return jacobian * _redshift_slope(distance, cosmology) if "redshift" in names else jacobian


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


def density_of(entry: Entry, values: Array) -> Array:
    """A value that is beyond an end only by rounding has that end's density."""
    low, high = entry.values[0], entry.values[-1]
    is_inside = np.abs(np.clip(values, low, high) - values) <= _ROUNDING * (high - low)
    return np.asarray(np.interp(values, entry.values, entry.densities) * is_inside)


def _built_in(samples: Columns, prior: Prior) -> Array:
    """In the chirp mass, the mass ratio and the spins."""
    binary = make_binary(*(samples[k] for k in ("chirp_mass", "mass_ratio", "chi_1", "chi_2")))
    density, is_isotropic = np.exp(prior.log_intrinsic_density(binary)), prior.spins == "isotropic"
    for body in "12" if "tilt_1" in samples else "":
        a, chi = samples[f"a_{body}"], samples[f"chi_{body}"]
        density *= tilt_factor(a, chi, prior.spin_max, is_isotropic)
    return np.asarray(density)


def spin_density(samples: Columns, entries: Mapping[str, Entry]) -> Array:
    """In each body's `chi` if that has an entry, and else in its `a` and `cos_tilt`."""
    density = np.ones(len(samples["mass_ratio"]))
    for body in "12":
        if aligned := entries.get(f"chi_{body}"):
            density *= density_of(aligned, samples[f"chi_{body}"])
            continue
        tilt = samples[f"tilt_{body}"]
        density *= density_of(entries[f"a_{body}"], samples[f"a_{body}"])
        if own := entries.get(f"tilt_{body}"):
            density *= density_of(own, tilt) / np.sin(tilt)
        else:
            own = entries.get(f"cos_tilt_{body}")
            density *= density_of(own, np.cos(tilt)) if own else 0.5
    return density


def aligned_bodies(samples: Columns, summary: Mapping[str, Any]) -> list[str]:
    """Those, of "1" and "2", whose spin was sampled as `chi` alone."""
    own = summary["prior"].get("parameters", ())
    return [body for body in "12" if f"chi_{body}" in own or f"tilt_{body}" not in samples]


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


def prior_density(samples: Columns, summary: Mapping[str, Any], cosmology: str) -> Array:
    """Of a result's prior in the `VARIABLES` under any `cosmology`, but in `chi` for each of the
    `aligned_bodies`. Raises `InputError` with the reason if it has none."""
    entries, described = entries_of(summary), summary["prior"]
    _check_density(summary, entries)
    known = {item.name for item in fields(Prior)} & described.keys()
    prior, distance = Prior(**{k: described[k] for k in known}), samples["luminosity_distance"]
    if entries:
        masses = Masses(marginals_of(entries, *MASSES), {})
        density = np.exp(masses.log_density(samples["chirp_mass"], samples["mass_ratio"]))
        density *= spin_density(samples, entries)
    else:
        density = _built_in(samples, prior)
    if own := entries.get("redshift"):
        used = summary["cosmology"]
        density *= density_of(own, redshift(distance, used)) * _redshift_slope(distance, used)
    elif own := entries.get("luminosity_distance"):
        density *= density_of(own, distance)
    else:
        density *= np.exp(prior.log_distance_density(distance))
    density *= population_jacobian(samples, ("chirp_mass", "mass_ratio"), cosmology)
    density /= np.exp(described.get("log_allowed", 0.0))  # By the constraints.
    if not np.all(np.isfinite(density) & (density > 0)):
        raise InputError("some of its samples lie where its prior has no density")
    return np.asarray(density)


def population_samples(
    samples: Columns, summary: Mapping[str, Any], cosmology: str, rng: np.random.Generator
) -> dict[str, Array]:
    """The `VARIABLES` of a result's samples, and their `prior` density, or else an `InputError`.

    Under the user's own prior, an aligned spin is completed as an isotropic one that has its range.
    """
    density, entries = prior_density(samples, summary, cosmology), entries_of(summary)
    samples, described = dict(samples), summary["prior"]
    for body in aligned_bodies(samples, summary):
        own = entries.get(f"chi_{body}")
        largest = max(-own.values[0], own.values[-1]) if own else described["spin_max"]
        is_isotropic = bool(own) or described["spins"] == "isotropic"
        a, cosine, factor = completed_spin(samples[f"chi_{body}"], largest, rng, is_isotropic)
        samples |= {f"a_{body}": a, f"cos_tilt_{body}": cosine}
        density *= factor
    return population_columns(samples, cosmology) | {"prior": density}
