"""What an inference returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from labrador.analysis.angles import branch_start, on_branch
from labrador.arrays import Array
from labrador.model.detectors import sidereal_angle
from labrador.model.naming import precessing_parameters
from labrador.model.source import Source
from labrador.model.waveform import Waveform
from labrador.strain.event import Event
from labrador.weights import quantiles

CALIBRATION_PREFIX = "recalib_"  # Of bilby's names for the errors at the nodes.


@dataclass(frozen=True)
class Fit:
    """What the figures and the files of data need beyond the samples."""

    event: Event
    waveform: Waveform
    best: Source
    signal: Array  # (detectors, frequencies): that of the best.
    typical: Source  # A few, spread evenly in posterior weight.


@dataclass(frozen=True)
class Result:
    """Posterior samples and their summary, as in `samples.h5` and `summary.json`.

    Samples are weighted: use `samples["weight"]` in every statistic.
    """

    samples: dict[str, Array]
    summary: dict[str, Any]
    sky_map: dict[str, Array] = field(default_factory=dict)  # The columns of the FITS file.
    fit: Fit | None = field(default=None, repr=False, compare=False)  # Internal, and not stored.

    @property
    def trusted(self) -> bool:
        """False when one of the `warnings` is a reason not to use the result."""
        return bool(self.summary["trusted"])

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    def quantiles(self, name: str, levels: tuple[float, ...] = (0.05, 0.5, 0.95)) -> Array:
        """Weighted quantiles of one parameter.

        Those of an angle whose posterior lies across zero run on past the end of its range, as in
        (-0.08, 0.01, 0.09). The median stays within it.
        """
        values, weight = self.samples[name], self.samples["weight"]
        values = on_branch(name, values, branch_start(name, values, weight))
        return quantiles(values, weight, levels)


def _calibration_parameters(errors: Array, detectors: Sequence[str]) -> dict[str, Array]:
    """Of those detectors that have any."""
    return {
        f"{CALIBRATION_PREFIX}{detector}_{kind}_{node}": errors[:, row, part, node]
        for row, detector in enumerate(detectors)
        if errors[:, row].any()
        for part, kind in enumerate(("amplitude", "phase"))
        for node in range(errors.shape[-1])
    }


def standard_parameters(
    source: Source,
    gps: float,
    reference_frequency: float | None = None,
    detectors: Sequence[str] = (),
) -> dict[str, Array]:
    """The parameters under bilby's names and conventions.

    Precessing sources need their `reference_frequency`, and calibration errors their `detectors`.
    """
    tidal = ("lambda_1", "lambda_2", "lambda_tilde") if source.deformabilities else ()
    columns = {name: getattr(source, name) for name in tidal} | {
        "chirp_mass": source.chirp_mass,
        "mass_ratio": source.mass_ratio,
        "mass_1": source.mass_1,
        "mass_2": source.mass_2,
        "chi_1": source.chi_1,
        "chi_2": source.chi_2,
        "chi_eff": source.chi_eff,
        "luminosity_distance": source.distance,
        "theta_jn": np.arccos(source.cos_inclination),
        "ra": (source.longitude + sidereal_angle(gps, source.time)) % (2 * np.pi),
        "dec": np.arcsin(source.sin_latitude),
        "psi": source.polarization,
        "phase": source.phase,
        "geocent_time": gps + source.time,
    }
    columns |= source.further | source.extras
    if source.in_plane_spins:
        assert reference_frequency
        columns |= precessing_parameters(source, reference_frequency)
    if source.calibration is not None:
        columns |= _calibration_parameters(source.calibration, detectors)
    return columns
