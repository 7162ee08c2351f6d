"""The likelihood integrated over the extrinsic parameters, with a draw of all of them.

The kernel of an `orientation.c` gives an unbiased estimate of the integral of an approximate
score, and one point drawn by its weight. That point is then given a distance and a phase, and its
weight is corrected by the exact likelihood over the score. So single precision, interpolation in
time and the form of the score can cost efficiency, and cannot bias a posterior or an evidence.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from labrador.arrays import Array
from labrador.likelihood import pointing
from labrador.likelihood.calibration import EXACT, CalibrationProposal
from labrador.likelihood.distance import DILUTION_STEPS, dilution_table
from labrador.likelihood.matched_filters import MatchedFilters, Waveforms
from labrador.likelihood.pointing import Scene, Visits, lattice_of
from labrador.likelihood.sky import SkyProposal
from labrador.model.detectors import Network
from labrador.model.prior import Prior
from labrador.model.source import Binary, Source
from labrador.weighted import Integrals
from labrador.workers import each, in_chunks, with_streams

OwnFilters = TypeVar("OwnFilters", bound=MatchedFilters)


@dataclass(frozen=True)
class Integral(ABC, Generic[OwnFilters]):
    filters: OwnFilters
    network: Network
    prior: Prior
    sky: SkyProposal
    n_blocks: int  # Of points for each waveform.
    calibration: CalibrationProposal = EXACT
    snr: float = 10.0  # Roughly that of the signal. See `dilution_table`.

    rows_at_once: ClassVar[int]  # On one core. It keeps the series in cache.

    @abstractmethod
    def _integrate(
        self, parameters: Any, waveforms: Waveforms, record: bool, rng: np.random.Generator
    ) -> tuple[Source, Array, Array, Array]:
        """A source for each, its ln L, and the log of its integral with time in samples. Last, the
        fields of `Visits`, which may be empty unless it is to `record` them."""

    def _exact(
        self, drawn: Integrals, waveforms: Waveforms, log_typical: Array, rng: np.random.Generator
    ) -> Integrals:
        """With the likelihood of any that the filters cannot follow put right."""
        return drawn

    def __call__(
        self, parameters: Any, rng: np.random.Generator, log_typical: Array | float = -np.inf
    ) -> Integrals:
        """See `adaptive.target.Integral`."""
        return self.with_visits(parameters, rng, False, log_typical)[0]

    def with_visits(
        self,
        parameters: Any,
        rng: np.random.Generator,
        record: bool = True,
        log_typical: Array | float = -np.inf,
    ) -> tuple[Integrals, Visits]:
        chunks = in_chunks(self.rows_at_once, parameters, np.zeros(len(parameters)) + log_typical)
        items = with_streams(chunks, rng)
        parts, visits = zip(*each(partial(self._of_chunk, record), items), strict=True)
        return Integrals.concatenate(parts), Visits.concatenate(visits)

    def _of_chunk(
        self, record: bool, parameters: Any, log_typical: Array, rng: np.random.Generator
    ) -> tuple[Integrals, Visits]:
        errors, log_ratio = self.calibration.draw(len(parameters), rng)
        waveforms = self.filters(parameters, errors)
        source, log_likelihood, log_integral, visits = self._integrate(
            parameters, waveforms, record, rng
        )
        log_integral += log_ratio + np.log(self.filters.step / np.ptp(self.prior.time_range))
        log_integral += self.prior.log_correction(source) + self.sky.log_correction(source)
        log_integral[waveforms.has_failed] = -np.inf
        integrals = Integrals(source, log_likelihood, log_integral, waveforms.has_failed)
        return self._exact(integrals, waveforms, log_typical, rng), Visits(*visits)

    @cached_property
    def _log_dilution(self) -> Array:
        return np.log(dilution_table(self.prior, self.snr)).astype(np.float32)

    def _scene(self, waveforms: Waveforms, n_blocks: int, dimensions: int) -> Scene:
        filters, prior = self.filters, self.prior
        return Scene(
            np.add.outer(waveforms.offset - filters.start, prior.time_range) / filters.step,
            self.network.locations / filters.step,
            self.network.tensors,
            *(self.sky.frame, self.sky.cells, self.sky.slots),
            *(self._log_dilution, DILUTION_STEPS / (2 * prior.distance_max)),
            lattice_of(n_blocks, dimensions),
        )

    def _placed(
        self, binary: Binary, cos_inclination: Array, waveforms: Waveforms, chosen: Array
    ) -> Source:
        """At the `chosen` points, 1 Mpc away and with zero phase."""
        time = self.filters.start + chosen[:, pointing.TIME] * self.filters.step
        return binary.placed(
            distance=np.ones(len(binary)),
            cos_inclination=cos_inclination,
            longitude=chosen[:, pointing.LONGITUDE] % (2 * np.pi),
            sin_latitude=chosen[:, pointing.SIN_LATITUDE],
            polarization=chosen[:, pointing.POLARIZATION] % np.pi,
            phase=np.zeros(len(binary)),
            time=time - waveforms.offset,
            calibration=waveforms.calibration,
        )
