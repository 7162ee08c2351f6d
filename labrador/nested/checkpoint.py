"""Where a nested run is kept between sittings."""

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self
from unittest.mock import patch

import nautilus
import numpy as np

from labrador import storage
from labrador.errors import InputError
from labrador.likelihood.cogwheel.region import EARTH_RADIUS, Region
from labrador.model.limits import ANY_MASS
from labrador.model.source import source_of_matrix
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.sampler.problem import Problem


def _migrated(stored: dict[str, Any], problem: Problem) -> Region:
    """A release sampled 0.07 s to either side of the reference's arrival, in luminosity volume."""
    source, primary = source_of_matrix(np.array([stored["reference"]])), stored["primary"]
    arrival = float(problem.event.network.arrival_times(source)[0, primary])
    return Region(
        stored["reference"],
        stored["chirp_mass_range"],
        (arrival - 0.07 + EARTH_RADIUS, arrival + 0.07 - EARTH_RADIUS),
        primary,
        stored["chirp_distance_max"],
        stored.get("distance_max") or problem.prior.distance_max,
        is_diluted=False,
    )


@dataclass(frozen=True)
class Checkpoint:
    """Files named after all that decides the run, so that no run resumes or replaces another."""

    stem: Path | None  # Without one, nothing is kept.

    @classmethod
    def of(cls, problem: Problem, number: int = 0) -> Self:
        """For the region of this `number`."""
        if problem.checkpoints is None:
            return cls(None)
        event, settings = problem.event, problem.settings
        decisive = [event.detectors, event.gps, problem.prior.described(), settings.seed]
        waveform = problem.waveform
        if replace(waveform, has_tides=False).described() != PAPER_WAVEFORM.described():
            decisive += [waveform.name, waveform.reference_frequency]
        if waveform.deformabilities and waveform.neutron_star_max < ANY_MASS:
            decisive += [waveform.neutron_star_max]
        digest = hashlib.sha256(
            json.dumps([*decisive, settings.marginalize, settings.live_points]).encode()
        )
        for array in (event.frequencies, event.strain, event.inverse_psd):
            digest.update(array.tobytes())
        name = f"nested-{digest.hexdigest()[:16]}"
        return cls(problem.checkpoints / (f"{name}-{number}" if number else name))

    def region(self, problem: Problem) -> Region | None:
        if self.stem is None or not (path := self.stem.with_suffix(".json")).exists():
            return None
        try:
            stored = storage.read_json(path, "checkpoint")["region"]
            return Region(**stored) if "time_range" in stored else _migrated(stored, problem)
        except (KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged: delete it to start again") from error

    def begin(self, region: Region) -> None:
        if self.stem is not None:
            self.stem.with_suffix(".hdf5").unlink(missing_ok=True)  # It is of an unknown region.
            storage.write_json(
                self.stem.with_suffix(".json"), "checkpoint", {"region": asdict(region)}
            )

    def sampler(self, **arguments: Any) -> nautilus.Sampler:
        path = self.stem and self.stem.with_suffix(".hdf5")
        try:
            sampler = nautilus.Sampler(**arguments, filepath=path)
        except (OSError, KeyError) as error:
            raise InputError(f"{path} is damaged: delete it to start again") from error
        # nautilus would write in place, and a run killed just then could not be resumed.
        sampler.filepath = None
        return sampler

    def save(self, sampler: nautilus.Sampler) -> None:
        if self.stem is not None:
            with (
                storage.atomic(self.stem.with_suffix(".hdf5")) as temporary,
                storage.new_hdf5(temporary) as file,
                patch("nautilus.sampler.h5py", File=lambda *_: file),  # It takes only a path.
            ):
                sampler.write(temporary)
