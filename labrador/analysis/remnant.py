"""The black hole that a merger leaves, and what it radiated, by LAL's fits to numerical relativity.

These are the fits in closed form among those that the LVK averages. The other solves an equation
for each sample, which would add a quarter to a run. All are for two black holes on a circular
orbit, and are given the spins at the reference frequency. Names and units are PESummary's.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from labrador.analysis.result import Result
from labrador.arrays import Array
from labrador.model.limits import NEUTRON_STAR_MAX

REMNANT = "final_mass", "final_mass_source", "final_spin", "radiated_energy", "peak_luminosity"

# Each is the mean of these, by LAL's names. The radiated energy follows from the final mass.
_FITS = {
    "final_mass": {"UIB2016": "Jimenez-Forteza et al., arXiv:1611.00332"},
    "final_spin": {
        "UIB2016": "Jimenez-Forteza et al., arXiv:1611.00332",
        "HBR2016": "Hofmann, Barausse and Rezzolla, ApJL 825, L19",
    },
    "peak_luminosity": {
        "UIB2016": "Keitel et al., arXiv:1612.09566",
        "HL2016": "Healy and Lousto, arXiv:1610.09713",
    },
}
_LIBRARY = "lalinference.imrtgr.nrutils"
_NEGLIGIBLE = 0.01  # A probability of a neutron star that hardly moves a 90% interval.
_NEARLY_EQUAL = 1 - 1e-6  # Above this mass ratio, rounding can make LAL print a complaint.


def remnant_columns(samples: Mapping[str, Array]) -> dict[str, Array]:
    """Masses and the energy are in solar masses, and the luminosity is in 1e56 erg/s.

    The energy is that in the source's frame, and the spin is a magnitude.
    """
    from lalinference.imrtgr import nrutils as fits  # It brings `scipy.optimize`, which is slow.

    if "tilt_1" in samples:
        sizes = [np.minimum(samples[name], 1) for name in ("a_1", "a_2")]
        tilts, azimuth = [samples["tilt_1"], samples["tilt_2"]], samples["phi_12"]
    else:
        spins = [samples["chi_1"], samples["chi_2"]]
        sizes, tilts = [np.abs(chi) for chi in spins], [np.pi * (chi < 0) for chi in spins]
        azimuth = np.zeros_like(spins[0])
    ratio = np.minimum(samples["mass_2"] / samples["mass_1"], _NEARLY_EQUAL)
    binary = 1 / (1 + ratio), ratio / (1 + ratio), *sizes, *tilts
    quietly = fits.bbh_Kerr_trunc_opts.trunc_silent
    formulas = {
        "final_mass": lambda fit: fits.bbh_final_mass_projected_spins(*binary, fit),
        "final_spin": lambda fit: fits.bbh_final_spin_precessing(*binary, azimuth, fit, quietly),
        "peak_luminosity": lambda fit: fits.bbh_peak_luminosity_projected_spins(*binary, fit),
    }
    kept, spin, luminosity = (np.mean([*map(formulas[key], _FITS[key])], axis=0) for key in _FITS)
    total, stretch = samples["mass_1"] + samples["mass_2"], 1 + samples["redshift"]
    return {
        "final_mass": kept * total,
        "final_mass_source": kept * total / stretch,
        "final_spin": spin,
        "radiated_energy": (1 - kept) * total / stretch,
        "peak_luminosity": luminosity,
    }


def with_remnant(result: Result) -> Result:
    """With those columns, unless a body may be a neutron star. The summary's `remnant` names the
    fits, or says why there are none."""
    samples = {name: values for name, values in result.samples.items() if name not in REMNANT}
    is_star = samples["mass_2_source"] < NEUTRON_STAR_MAX
    for name in samples.keys() & {"lambda_1", "lambda_2"}:
        is_star |= samples[name] > 0
    note: dict[str, Any] = {"library": _LIBRARY, "fits": _FITS}
    if (chance := np.average(is_star, weights=samples["weight"])) > _NEGLIGIBLE:
        note = {
            "omitted_because": "the fits are for two black holes, and a body has tides or is under "
            f"{NEUTRON_STAR_MAX:g} solar masses with a probability of {chance:.2f}"
        }
    else:
        samples |= remnant_columns(samples)
    return replace(result, samples=samples, summary=result.summary | {"remnant": note})
