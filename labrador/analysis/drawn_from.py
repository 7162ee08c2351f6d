"""A campaign's population as tables of numbers, so that its density is known without its code."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from labrador import storage
from labrador.analysis.population import (
    Columns,
    aligned_bodies,
    density_of,
    jacobian_from,
    prior_density,
    spin_density,
)
from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model.cosmology import redshift
from labrador.priors.table import Entry
from labrador.schema import Section, validated


class DrawnFrom(Section):
    """The masses, the distance and the spins are independent, within the constraints."""

    cosmology: str
    parameters: dict[str, Entry]
    constraints: dict[str, tuple[float, float]]
    flaw: str = ""  # Why these do not give its density, if they do not.

    def write(self, path: Path) -> None:
        storage.write_json(path, "injection", {"population": self.model_dump()})

    @classmethod
    def read(cls, path: Path) -> Self:
        return validated(cls, storage.read_json(path, "injection").get("population", {}), path)

    def _columns(self, samples: Columns) -> dict[str, Array]:
        """With every mass in both frames, under its own cosmology."""
        z = redshift(samples["luminosity_distance"], self.cosmology)
        masses = {name: samples[name] for name in ("chirp_mass", "mass_1", "mass_2")}
        masses["total_mass"] = samples["mass_1"] + samples["mass_2"]
        in_source = {f"{name}_source": mass / (1 + z) for name, mass in masses.items()}
        return {**samples, **masses, **in_source, "redshift": z}

    def over_prior(self, samples: Columns, summary: Mapping[str, Any]) -> Array:
        """Its density over that of a result's prior, up to a factor. Times the weights, it gives
        the posterior with the population as the prior. Raises `InputError` if there is none."""
        entries, columns = self.parameters, self._columns(samples)
        if self.flaw:
            raise InputError(self.flaw)
        if aligned_bodies(samples, summary) != [body for body in "12" if f"chi_{body}" in entries]:
            raise InputError("only one of the population and the analysis has aligned spins")
        if unknown := self.constraints.keys() - columns.keys():
            raise InputError(f"the population constrains {min(unknown)}")
        density = jacobian_from(entries, samples, self.cosmology) * spin_density(samples, entries)
        for name, entry in entries.items():
            if "mass" in name or name in ("redshift", "luminosity_distance"):
                density *= density_of(entry, columns[name])
        for name, (low, high) in self.constraints.items():
            density *= (columns[name] >= low) & (columns[name] <= high)
        return np.asarray(density / prior_density(samples, summary, self.cosmology))
