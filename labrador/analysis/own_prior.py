"""A result's samples in the parameters of the user's own prior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from labrador.arrays import Array
from labrador.model.marginal import Marginal
from labrador.priors.masses import mass_named
from labrador.priors.table import MASSES, Entry, parameter_named

# A column that varies by less, relative to its size or to one, follows from fixed parameters.
_CONSTANT = 1e-6
_ENTRIES = TypeAdapter(dict[str, Entry], config={"defer_build": True})
_NOT_PARAMETERS = "weight", "log_likelihood", "geocent_time"


def entries_of(summary: Mapping[str, Any]) -> dict[str, Entry]:
    """There are none under `lvk` and `paper`."""
    return _ENTRIES.validate_python(summary.get("prior", {}).get("parameters", {}))


def _column(name: str, samples: Mapping[str, Array]) -> Array:
    if name in samples:
        return samples[name]
    if name in MASSES:
        return mass_named(name, samples["chirp_mass"], samples["mass_ratio"])
    return np.cos(samples[name.removeprefix("cos_")])


def within_prior(samples: dict[str, Array], entries: Mapping[str, Entry]) -> dict[str, Array]:
    """With a column for each of its parameters, on that prior's turn if it is an angle. What is
    fixed was sampled over a negligible width, and is given its value."""
    samples = dict(samples)
    for name, values in samples.items():
        middle = float(np.median(values))
        if name not in _NOT_PARAMETERS and np.ptp(values) < _CONSTANT * max(abs(middle), 1):
            samples[name] = np.full(len(values), round(middle, 7) + 0.0)
    for name, entry in entries.items():
        values, low, high = _column(name, samples), entry.values[0], entry.values[-1]
        if period := parameter_named(name).period:
            values = Marginal.uniform(low, high).on_branch(values, period)
        samples[name] = np.clip(values, low, high)
    return samples
