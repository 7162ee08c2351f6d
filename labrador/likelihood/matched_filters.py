"""Matched-filter outputs and norms of many waveforms, at every aligned time of a span.

They come from `SummaryData` on a fine grid, but the waveforms are made on fewer nodes. Each ratio
is then a sum of B-splines, r(f) = sum_b a_b B_b(f). Both <d|h> and <h|h> are those of one and the
same template, so too few nodes can only make a fit seem worse.

A detector with the antenna patterns F records the sum of F_p exp(i m phase) h_mp, and its squared
norm is a short Fourier series in the phase:

    <h|h> = N_0 + 2 Re sum over d of N_d exp(i d phase),    N_d = sum of <h_m|h_m'> for m - m' = d.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from labrador.arrays import Array
from labrador.kernels import kernel
from labrador.likelihood.carriers import Aligner
from labrador.likelihood.relative_binning import SummaryData
from labrador.likelihood.timing import LEAST_MARGIN, Spectrum, spline_filter
from labrador.model.source import Source
from labrador.model.splines import BSplines
from labrador.workers import by_rows, each

HIGHEST_ORDER = 4  # Of m.
QUADRUPOLE_NORM = HIGHEST_ORDER  # The index, after every N_d, of the norm of m = 2 alone.

# In log likelihood: what interpolation in time adds to a series, where it costs efficiency only
# (see `integral`), and to `outputs`.
_SERIES_ERROR, OUTPUT_ERROR = 0.05, 0.0025
# Seconds between the samples of each. A faint posterior has waveforms that are heard at far higher
# frequencies than its mean, and the second is short enough for an inspiral that fills the band.
_LONGEST_STEP, _LONGEST_FINE_STEP = 1e-3, 3e-4
_OFFSETS_AT_ONCE = 100  # On one core.

_shifted_sums, _add_gram = kernel("shifted_sums"), kernel("add_gram")
_spline_norms, _filter_outputs = kernel("spline_norms"), kernel("filter_outputs")


@dataclass(frozen=True)
class Waveforms:
    """At 1 Mpc, and lined up with the reference. With `calibration`, each detector has its own."""

    ratios: Array  # (n, polarizations, nodes)
    offset: Array  # (n,): the seconds by which each was shifted.
    calibration: Array | None  # As in `Source`.
    conjugates: Array  # Of the ratios' coefficients: (detectors or one, n, polarizations, nodes).
    # (harmonics, n, polarizations, detectors, times): <d|h_mp>, as coefficients of a B-spline.
    series: Array
    # (n, detectors, QUADRUPOLE_NORM + 1, terms): what multiplies F_plus^2, F_plus F_cross and
    # F_cross^2. A face-on waveform has one term.
    norms: Array

    @property
    def has_failed(self) -> Array:
        """LAL could not make these, and they are zero."""
        return np.asarray(self.ratios[:, 0, 0] == 0)


def _sampled(data: SummaryData, splines: list[BSplines], step: float) -> Array:
    """<d|B_b> as coefficients of a B-spline in time, shape (nodes, detectors, times)."""
    length = np.ptp(data.span)

    def of(own: BSplines, weights: Array) -> Array:
        terms = weights, own.first, own.values, data.nodes, -length / 2, step
        sizes = {"n_nodes": len(own.nodes), "n_times": int(length / step) + 2}
        return np.asarray(_shifted_sums(*terms, **sizes))

    weights = data.data_weights * spline_filter(data.nodes, step)
    return np.concatenate(each(of, [*zip(splines, weights, strict=True)]))


@dataclass(frozen=True)
class MatchedFilters:
    data: SummaryData  # On the fine grid.
    align: Aligner  # On the nodes.
    splines: list[BSplines]  # Each harmonic's, on the fine grid.
    step: float  # Seconds between samples of a series.
    fine_step: float  # And of the `summary`.
    series_matrix: Array  # (nodes, detectors x times), in single precision.

    @classmethod
    def of(cls, data: SummaryData, align: Aligner, heard: Spectrum, snr: float) -> Self:
        """For signals of this spectrum and SNR. Nodes should be frequencies of the fine grid."""
        splines = [BSplines.of(data.nodes, nodes) for nodes in align.grids]
        step = min(heard.step(snr, _SERIES_ERROR), _LONGEST_STEP)
        fine_step = min(heard.step(snr, OUTPUT_ERROR), _LONGEST_FINE_STEP)
        matrix = _sampled(data, splines, step).reshape(len(align.nodes), -1)
        return cls(data, align, splines, step, fine_step, matrix)

    @property
    def n_nodes(self) -> int:
        """Of all harmonics together."""
        return len(self.align.nodes)

    @property
    def start(self) -> float:
        """The first aligned time, in seconds after the event's."""
        return float(self.data.span.min())

    @cached_property
    def summary(self) -> Array:
        """For `outputs`, which a survey by peaks never needs: shape (detectors, times, nodes)."""
        return np.moveaxis(_sampled(self.data, self.splines, self.fine_step), 0, 2).copy()

    @cached_property
    def _matrices(self) -> Array:
        """The `series_matrix`, with the shape (detectors, nodes, times)."""
        n_detectors = len(self.data.network.locations)
        return self.series_matrix.reshape(self.n_nodes, n_detectors, -1).swapaxes(0, 1)

    @cached_property
    def _interpolator(self) -> Array:
        return np.vstack([own.interpolator for own in self.splines])

    @cached_property
    def _miscalibration(self) -> Callable[[Array], Array]:
        assert self.data.network.calibration
        return self.data.network.calibration.at(self.align.nodes)

    @cached_property
    def _gram(self) -> tuple[Array, Array]:
        """The bands of <B_b|B_b'> for each pair of harmonics: the `rows` and `gram` of the kernel
        `spline_norms`."""
        orders, starts = self.align.waveform.orders, [part.start for part in self.align.parts]
        tables, grams = [], []
        for (i, j), weights in self.data.norm_weights.items():
            own, other, nodes = (
                self.splines[i],
                self.splines[j],
                np.arange(len(self.align.grids[i])),
            )
            # B-spline b is one of the four of each frequency whose first is from b - 3 to b.
            last = np.searchsorted(own.first, nodes, "right") - 1
            first = np.minimum(np.searchsorted(own.first, nodes - 3), last)
            columns = nodes if i == j else other.first[first]
            counts = np.maximum(other.first[last] + 4 - columns, 0)
            lag = orders[i] - orders[j] if i or j else QUADRUPOLE_NORM
            tables.append([starts[i] + nodes, starts[j] + columns, counts, 0 * nodes + lag])
            pair, origins = (own.first, own.values, other.first, other.values), counts.cumsum()
            origins -= counts + columns
            grams.append(_add_gram(*pair, weights, origins, i == j, n_entries=int(counts.sum())))
        return np.hstack(tables).T.copy(), np.hstack(grams)

    def __call__(self, parameters: Any, calibration: Array | None = None) -> Waveforms:
        """For the `parameters` of `Aligner`."""
        (ratios, offsets), places = self.align(parameters), self.align.parts
        count, n_polarizations, n_nodes = ratios.shape
        n_detectors, _, n_times = self._matrices.shape
        recorded = ratios[None]
        if calibration is not None:
            errors = self._miscalibration(calibration).swapaxes(0, 1)
            recorded = np.multiply(recorded, errors[:, :, None], order="C")
        conjugates, norms = _spline_norms(
            recorded, self._interpolator, *self._gram, n_norms=QUADRUPOLE_NORM + 1
        )
        norms[:, :, 0] += norms[:, :, QUADRUPOLE_NORM]

        series = np.empty((len(places), count, n_polarizations, n_detectors, n_times), np.complex64)
        rows = conjugates.reshape(len(recorded), -1, n_nodes)
        for place, own in zip(places, series, strict=True):
            by_detector = own.reshape(-1, n_detectors, n_times).swapaxes(0, 1)
            np.matmul(rows[..., place], self._matrices[:, place], out=by_detector)
        return Waveforms(ratios, offsets, calibration, conjugates, series, norms)

    def outputs(self, waveforms: Waveforms, source: Source) -> Array:
        """Complex <d|h_mp> at the sources' times, in the shape of `Aligner.amplitudes`."""
        times = self.data.network.arrival_times(source) + (waveforms.offset - self.start)[:, None]
        places = times / self.fine_step, [0, *(part.stop for part in self.align.parts)]
        return np.asarray(_filter_outputs(waveforms.conjugates, self.summary, *places))

    def is_near_an_end(self, source: Source) -> Array:
        """Whether each signal reaches a detector close to the first or last time that is held."""
        # The offsets of the same masses and aligned spins would be cheaper, but precession moves
        # them by many milliseconds.
        offsets = by_rows(lambda some: self.align.quadrupole(some)[1], _OFFSETS_AT_ONCE, source)
        times = self.data.network.arrival_times(source) + (offsets - self.start)[:, None]
        clearance = np.minimum(times, self.step * (self._matrices.shape[2] - 1) - times)
        return np.asarray((clearance < LEAST_MARGIN / 3).any(axis=1))
