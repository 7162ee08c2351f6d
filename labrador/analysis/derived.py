"""What astronomers quote beside the sampled parameters."""

from dataclasses import replace

import numpy as np

from labrador.analysis.bilby_prior import log_prior
from labrador.analysis.own_prior import entries_of, within_prior
from labrador.analysis.remnant import with_remnant
from labrador.analysis.result import Result
from labrador.analysis.sky_map import make_sky_map
from labrador.arrays import Array
from labrador.model.cosmology import PLANCK15, redshift
from labrador.model.limits import NEUTRON_STAR_MAX
from labrador.model.source import tidal_combinations

# Source-frame solar masses, as in the LVK's public alerts.
MASS_GAP_MAX = 5.0
DEFINITIONS = {
    "neutron_star": f"a source-frame mass under {NEUTRON_STAR_MAX:g} solar masses",
    "mass_gap": f"a source-frame mass from {NEUTRON_STAR_MAX:g} to {MASS_GAP_MAX:g} solar masses",
}


def source_frame(samples: dict[str, Array], cosmology: str = PLANCK15) -> dict[str, Array]:
    stretch = 1 + redshift(samples["luminosity_distance"], cosmology)
    masses = {
        f"{name}_source": samples[name] / stretch for name in ("chirp_mass", "mass_1", "mass_2")
    }
    return {"redshift": stretch - 1, **masses}


def component_probabilities(samples: dict[str, Array]) -> dict[str, dict[str, float]]:
    """By mass alone, and under the prior that was used."""
    masses = np.array([samples["mass_1_source"], samples["mass_2_source"]])
    kinds = {
        "neutron_star": masses < NEUTRON_STAR_MAX,
        "mass_gap": (masses >= NEUTRON_STAR_MAX) & (masses < MASS_GAP_MAX),
    }
    chances = {}
    for kind, held in kinds.items():
        bodies = {"primary": held[0], "secondary": held[1], "either": held.any(0)}
        chances[kind] = {k: min(float(samples["weight"] @ rows), 1.0) for k, rows in bodies.items()}
    return chances


def with_derived(result: Result) -> Result:
    cosmology = result.summary["settings"]["cosmology"]
    samples = result.samples | source_frame(result.samples, cosmology)
    if "lambda_1" in samples:
        tides = (samples[name] for name in ("mass_ratio", "lambda_1", "lambda_2"))
        samples["delta_lambda_tilde"] = tidal_combinations(*tides)["delta_lambda_tilde"]
    if entries := entries_of(result.summary):
        samples = within_prior(samples, entries)
    samples["log_prior"] = log_prior(replace(result, samples=samples))
    summary = result.summary | {"cosmology": cosmology}
    return with_sky_and_odds(with_remnant(replace(result, samples=samples, summary=summary)))


def with_sky_and_odds(result: Result) -> Result:
    samples = result.samples
    sky_map = make_sky_map(
        *(samples[key] for key in ("ra", "dec", "luminosity_distance", "weight"))
    )
    summary = result.summary | {
        "probabilities": component_probabilities(samples),
        "probability_definitions": DEFINITIONS,
        "sky_area_50": sky_map.credible_area(0.5),
        "sky_area_90": sky_map.credible_area(0.9),
    }
    columns = {name.upper(): column for name, column in sky_map.columns().items()}
    return replace(result, summary=summary, sky_map=columns)
