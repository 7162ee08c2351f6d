"""A result's prior in the parameters that bilby would sample: its spelling there, and its density.

bilby has no class for spins flat in chi_eff, so of those spins this holds only the marginals that
it can spell: chi_eff and the azimuths.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from labrador.analysis.own_prior import entries_of
from labrador.analysis.result import CALIBRATION_PREFIX, Result
from labrador.arrays import Array
from labrador.model.cosmology import PLANCK15, comoving_share
from labrador.priors.table import (
    DEFORMABILITIES,
    MASSES,
    TIDAL_COMBINATIONS,
    Entry,
    parameter_named,
)

_CORE, _GW = "bilby.core.prior", "bilby.gw.prior"
_TIDAL = *DEFORMABILITIES, *TIDAL_COMBINATIONS
_INTERPOLATED = 2000  # Points of a density that bilby has no name for.
_ABSCISSAS, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_TINY = 1e-300  # Keeps the logarithm finite for a sample at a zero or a pole of its density.


@dataclass(frozen=True)
class Marginal:
    spelling: str
    density: Callable[[Array], Array]


def _between(
    kind: str, low: float, high: float, shape: Callable[[Array], Array], more: str = ""
) -> Marginal:
    """`shape` is the density up to a factor."""
    integral = (high - low) / 2 * _WEIGHTS @ shape(low + (high - low) * (_ABSCISSAS + 1) / 2)
    spelling = f"{kind}(minimum={low!r}, maximum={high!r}{more})"
    return Marginal(spelling, lambda values: shape(values) / integral)


def _uniform(low: float, high: float, more: str = "") -> Marginal:
    return _between(f"{_CORE}.Uniform", low, high, np.ones_like, more)


def _gaussian(mean: float, deviation: float) -> Marginal:
    return Marginal(
        f"{_CORE}.Gaussian(mu={mean!r}, sigma={deviation!r})",
        lambda x: np.exp(-(((x - mean) / deviation) ** 2) / 2) / (deviation * np.sqrt(2 * np.pi)),
    )


def _aligned_spin(most: float) -> Marginal:
    """The part along the orbit's axis of an isotropic spin, uniform in magnitude up to `most`."""
    return Marginal(
        f"{_GW}.AlignedSpin(a_prior=Uniform(minimum=0, maximum={most!r}))",
        lambda chi: np.log(most / np.maximum(np.abs(chi), _TINY)) / (2 * most),
    )


def _distance(prior: dict[str, Any]) -> Marginal:
    if prior["volume"] != "comoving":
        return _between(f"{_CORE}.PowerLaw", 0, prior["distance_max"], np.square, ", alpha=2")
    cosmology = prior.get("cosmology", PLANCK15)
    return _between(
        *(f"{_GW}.UniformSourceFrame", 0, prior["distance_max"]),
        shape=lambda distance: distance**2 * comoving_share(distance, cosmology),
        more=f", name='luminosity_distance', cosmology={cosmology!r}",
    )


def _of_entry(entry: Entry) -> Marginal:
    def density(values: Array) -> Array:
        return np.asarray(np.interp(values, entry.values, entry.densities))

    if entry.kind:
        arguments = ", ".join(f"{key}={value!r}" for key, value in entry.arguments.items())
        return Marginal(f"{entry.kind}({arguments})", density)
    grid = np.linspace(entry.values[0], entry.values[-1], _INTERPOLATED)
    return Marginal(f"{_CORE}.Interped(xx={grid.tolist()}, yy={density(grid).tolist()})", density)


def _with_entries(marginals: dict[str, Marginal], entries: dict[str, Entry]) -> dict[str, Marginal]:
    """Those of the user's own prior, which has all the masses, magnitudes and tides."""
    replaced = {parameter_named(name).quantity for name in entries} | {*MASSES, *_TIDAL}
    replaced |= {f"tilt_{body}" for body in "12" if f"chi_{body}" in entries}
    kept = {k: item for k, item in marginals.items() if parameter_named(k).quantity not in replaced}
    return {name: _of_entry(entry) for name, entry in entries.items() if not entry.is_fixed} | kept


def prior_name(result: Result) -> str:
    """The choice of `--prior`, whether it was given or was a default."""
    if name := result.summary["prior"].get("name"):
        return str(name)
    return "lvk" if result.summary["prior"]["spins"] == "isotropic" else "paper"


def fixed_parameters(result: Result) -> dict[str, float]:
    """Those that the prior holds at one value, such as a known position, or the deformability of a
    body that is a black hole in every sample. Their columns of samples are constant."""
    sky = result.summary.get("prior", {}).get("sky")
    fixed = dict(zip(("ra", "dec"), sky, strict=True)) if sky else {}
    if entries_of(result.summary):
        constant = (name for name, values in result.samples.items() if not np.ptp(values))
        own = (name for name in constant if name not in ("weight", "log_prior", "log_likelihood"))
        fixed |= {name: float(result.samples[name][0]) for name in own}
    tidal = (name for name in _TIDAL if name in result.samples)
    return fixed | {name: 0.0 for name in tidal if not result.samples[name].any()}


def _source_marginals(result: Result) -> dict[str, Marginal]:
    prior, gps = result.summary["prior"], result.summary["gps"]
    spin, window, periodic = prior["spin_max"], prior["time_window"], ", boundary='periodic'"
    azimuth = _uniform(0, 2 * np.pi, periodic)
    polar = _between(f"{_CORE}.Sine", 0, np.pi, np.sin)
    lightest, heaviest = prior["chirp_mass_range"]
    marginals = {
        "chirp_mass": _between(f"{_GW}.UniformInComponentsChirpMass", lightest, heaviest, np.abs),
        "mass_ratio": _between(
            *(f"{_GW}.UniformInComponentsMassRatio", prior["mass_ratio_min"], 1),
            shape=lambda q: (1 + q) ** 0.4 * q**-1.2,
        ),
        "luminosity_distance": _distance(prior),
        "theta_jn": polar,
        "ra": azimuth,
        "dec": _between(f"{_CORE}.Cosine", -np.pi / 2, np.pi / 2, np.cos),
        "psi": _uniform(0, np.pi, periodic),
        "phase": azimuth,
        "geocent_time": _uniform(gps - window, gps + window),
    }
    if precesses := "phi_jl" in result.samples:
        marginals |= dict.fromkeys(("phi_12", "phi_jl"), azimuth)
    if prior["spins"] != "isotropic":
        marginals["chi_eff"] = _uniform(-spin, spin)
    elif precesses:
        marginals |= dict.fromkeys(("a_1", "a_2"), _uniform(0, spin))
        marginals |= dict.fromkeys(("tilt_1", "tilt_2"), polar)
    else:
        marginals |= dict.fromkeys(("chi_1", "chi_2"), _aligned_spin(spin))
    if prior["deformability_max"]:
        marginals |= dict.fromkeys(DEFORMABILITIES, _uniform(0, prior["deformability_max"]))
    return marginals


def bilby_prior(result: Result) -> tuple[dict[str, Marginal], dict[str, float]]:
    """The parameters that are searched, and the values of those that are not."""
    marginals = _source_marginals(result)
    if entries := entries_of(result.summary):
        marginals = _with_entries(marginals, entries)
    fixed = {k: at for k, at in fixed_parameters(result).items() if k in marginals or k in entries}
    for detector, spline in result.summary.get("calibration", {}).get("detectors", {}).items():
        for node, frequency in enumerate(spline["frequencies"]):
            name = f"{CALIBRATION_PREFIX}{detector}_{{}}_{node}".format
            fixed[name("frequency")] = frequency
            for kind in ("amplitude", "phase"):
                mean, deviation = spline[f"{kind}_mean"][node], spline[f"{kind}_deviation"][node]
                if deviation:
                    marginals[name(kind)] = _gaussian(mean, deviation)
                else:
                    fixed[name(kind)] = mean
    return {key: item for key, item in marginals.items() if key not in fixed}, fixed


def log_prior(result: Result) -> Array:
    """Of each sample: the joint density of the parameters that are searched."""
    searched = bilby_prior(result)[0]
    densities = [item.density(result.samples[name]) for name, item in searched.items()]
    densities.append(np.ones(len(result.samples["weight"])))  # Every parameter may be fixed.
    log_allowed = result.summary["prior"].get("log_allowed", 0.0)  # By the constraints.
    return np.asarray(np.log(np.maximum(densities, _TINY)).sum(axis=0) - log_allowed)
