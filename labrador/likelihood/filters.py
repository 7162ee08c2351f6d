"""Matched filters for face-on waveforms: those with aligned spins and the quadrupole alone."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from labrador.arrays import Array, Batch
from labrador.kernels import kernel
from labrador.likelihood.carriers import Carriers
from labrador.likelihood.matched_filters import OUTPUT_ERROR, MatchedFilters, Waveforms
from labrador.likelihood.relative_binning import SummaryData, node_frequencies
from labrador.likelihood.timing import widest_interval
from labrador.model.detectors import Network
from labrador.model.source import Binary, Source
from labrador.model.waveform import Waveform, extrinsic_factors
from labrador.strain.event import Event
from labrador.workers import each, in_chunks

NODE_COUNTS = (96, 192, 384, 768, 1536)  # Tried in turn, until the likelihood is accurate.

# Of the fine grid, between two nodes. Its weights change sign where a detector's band starts. With
# fewer, a waveform that has rung down by then could have no norm there and an SNR without bound.
_FEWEST_PIECES = 4
_PEAKS_AT_ONCE = 112  # Waveforms on one core.

_series_peaks = kernel("series_peaks")


@dataclass(frozen=True)
class Peaks(Batch):
    """Roughly the best that waveforms do in each detector, at any time and with no sky position."""

    powers: Array  # (n, detectors): squared SNRs.
    time: Array  # Of arrival in the loudest detector, in seconds after the event's.
    reach: Array  # Mpc: where a face-on source overhead every detector would have an SNR of one.


def face_on_norms(waveforms: Waveforms) -> Array:
    """<h|h>, shape (n, detectors). None is zero."""
    return np.maximum(waveforms.norms[:, :, 0, 0].real, 1e-10)


class Filters(MatchedFilters):
    @classmethod
    def around(
        cls,
        event: Event,
        waveform: Waveform,
        reference: Binary,
        held: tuple[Binary, Array],
        snr: float,
        n_nodes: int,
        window: float,
    ) -> Self:
        """Filters that hold some signals, given with the times when they reach any one detector.

        They hold every time within `window` of time zero as well, unless that is zero.
        """
        carriers = Carriers.of(event, waveform, reference, reference)
        align = carriers.aligner(node_frequencies(event, n_nodes), is_face_on=True)
        span = align.spectrum.span(held[1] + align(held[0])[1], event.network, window)
        pieces = np.ceil(np.diff(align.nodes) / widest_interval(span, OUTPUT_ERROR / snr**2))
        ends = np.append(0, np.cumsum(np.maximum(pieces, _FEWEST_PIECES)))
        fine = np.interp(np.arange(ends[-1] + 1), ends, align.nodes)
        data = SummaryData.of(carriers, carriers.aligner(fine, is_face_on=True), span)
        return cls.of(data, align, align.spectrum, snr)

    def peaks(self, binaries: Binary) -> Peaks:
        return Peaks.concatenate(each(self._peaks, in_chunks(_PEAKS_AT_ONCE, binaries)))

    def _peaks(self, binaries: Binary) -> Peaks:
        waveforms, rows = self(binaries), np.arange(len(binaries))
        (squares, places), norms = (
            _series_peaks(waveforms.series[0, :, 0]),
            face_on_norms(waveforms),
        )
        powers = squares / norms
        time = self.start + places[rows, powers.argmax(axis=1)] * self.step - waveforms.offset
        return Peaks(powers, time, np.sqrt(norms.sum(axis=1)))

    def inner_products(
        self, waveforms: Waveforms, network: Network, source: Source
    ) -> tuple[Array, Array]:
        """Complex <d|h>, and <h|h>, over a `network` that may differ from the event's."""
        factors = extrinsic_factors(network, source)
        output = np.sum(factors.conj() * self.outputs(waveforms, source)[0, :, :, 0], axis=1)
        return output, np.sum(np.abs(factors) ** 2 * face_on_norms(waveforms), axis=1)

    def log_likelihood(self, source: Source) -> Array:
        waveforms = self(source, source.calibration)
        output, norm = self.inner_products(waveforms, self.data.network, source)
        return np.asarray(output.real - norm / 2)
