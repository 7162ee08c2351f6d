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
from scipy.sparse import triu

from labrador.arrays import Array
from labrador.likelihood.carriers import Aligner
from labrador.likelihood.relative_binning import SummaryData
from labrador.likelihood.timing import (
    LEAST_MARGIN,
    Spectrum,
    shifted_sums,
    spline_filter,
    spline_weights,
)
from labrador.model.source import Source
from labrador.model.splines import b_splines, interpolator, to_coefficients
from labrador.runtime import compiled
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

Gram = tuple[Array, Array, Array]  # <B_b|B_b'>, in compressed rows.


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


@compiled
def _coefficients(ratios: Array, factors: Array, parts: Array, conjugates: Array) -> None:
    """Those of the splines through `ratios`, in two forms. `factors` are the nodes' `interpolator`.

    `parts` gets them as (nodes, real or imaginary, polarizations, n), and `conjugates` in the shape
    of `ratios`.
    """
    count, n_polarizations, size = ratios.shape
    for p in range(n_polarizations):
        for b in range(size):
            for j in range(count):
                parts[b, 0, p, j], parts[b, 1, p, j] = ratios[j, p, b].real, ratios[j, p, b].imag
    to_coefficients(factors, parts.reshape(size, 2 * n_polarizations * count))
    for p in range(n_polarizations):
        for b in range(size):
            for j in range(count):
                # Past a ringdown they would be subnormal numbers in single precision, and slow.
                conjugates[j, p, b] = complex(parts[b, 0, p, j] + 1e-10, 1e-10 - parts[b, 1, p, j])


@compiled
def _add_norms(first: Array, second: Array, gram: Gram, norms: Array) -> None:
    """Add sum_bb' first[b] gram[b, b'] conj(second[b']) to `norms`, of shape (n, terms).

    The coefficients are the `parts` of `_coefficients`.
    """
    (starts, columns, values), (n_polarizations, count) = gram, first.shape[2:]
    width = n_polarizations * count
    applied, sums = np.empty((2, width)), np.zeros((2, norms.shape[1], count))
    flat = second.reshape(len(second), 2, width)
    for b in range(len(first)):
        applied[:] = 0
        for entry in range(starts[b], starts[b + 1]):
            real, imag, other = values[entry].real, values[entry].imag, flat[columns[entry]]
            for j in range(width):
                applied[0, j] += real * other[0, j] + imag * other[1, j]
                applied[1, j] += imag * other[0, j] - real * other[1, j]
        for p in range(n_polarizations):
            for q in range(n_polarizations):
                own_real, own_imag = first[b, 0, p], first[b, 1, p]
                its_real, its_imag = applied[0, q * count :], applied[1, q * count :]
                for j in range(count):
                    sums[0, p + q, j] += own_real[j] * its_real[j] - own_imag[j] * its_imag[j]
                for j in range(count):
                    sums[1, p + q, j] += own_real[j] * its_imag[j] + own_imag[j] * its_real[j]
    for j in range(count):
        for term in range(norms.shape[1]):
            norms[j, term] += complex(sums[0, term, j], sums[1, term, j])


@compiled
def _outputs(conjugates: Array, summary: Array, times: Array, start: int, stop: int) -> Array:
    """<d|h> of the harmonic between these nodes, shape (n, detectors, polarizations).

    `times` are (n, detectors), in samples of the `summary`.
    """
    outputs = np.empty((*times.shape, conjugates.shape[2]), np.complex128)
    sums = np.empty(2 * (stop - start))  # Real and imaginary parts in turn.
    for row, k in np.ndindex(times.shape):
        time = float(times[row, k])
        first, weights = spline_weights(min(max(time, 1.0), summary.shape[1] - 2.001))
        sums[:] = 0
        for offset in range(4):
            sample = summary[k, first + offset, start:stop].view(np.float32)
            for b in range(len(sums)):
                sums[b] += weights[offset] * sample[b]
        for p in range(conjugates.shape[2]):
            own, real, imag = conjugates[k % len(conjugates), row, p, start:stop], 0.0, 0.0
            for b in range(len(own)):
                real += own[b].real * sums[2 * b] - own[b].imag * sums[2 * b + 1]
                imag += own[b].real * sums[2 * b + 1] + own[b].imag * sums[2 * b]
            outputs[row, k, p] = complex(real, imag)
    return outputs


def _sampled(data: SummaryData, splines: list[Any], step: float) -> Array:
    """<d|B_b> as coefficients of a B-spline in time, shape (nodes, detectors, times)."""
    length = np.ptp(data.span)
    times = step * np.arange(int(length / step) + 2) - length / 2

    def of(own: Any, weights: Array) -> Array:
        first, values = own.indices[::4].astype(np.int64), own.data.reshape(-1, 4)
        return shifted_sums(weights, first, values, data.nodes, times, own.shape[1])

    weights = data.data_weights * spline_filter(data.nodes, step)
    return np.concatenate(each(of, [*zip(splines, weights, strict=True)]))


@dataclass(frozen=True)
class MatchedFilters:
    data: SummaryData  # On the fine grid.
    align: Aligner  # On the nodes.
    splines: list[Any]  # Each harmonic's `b_splines` on the fine grid.
    step: float  # Seconds between samples of a series.
    fine_step: float  # And of the `summary`.
    series_matrix: Array  # (nodes, detectors x times), in single precision.

    @classmethod
    def of(cls, data: SummaryData, align: Aligner, heard: Spectrum, snr: float) -> Self:
        """For signals of this spectrum and SNR. Nodes should be frequencies of the fine grid."""
        splines = [b_splines(data.nodes, nodes) for nodes in align.grids]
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
        return np.vstack([*map(interpolator, self.align.grids)])

    @cached_property
    def _miscalibration(self) -> Callable[[Array], Array]:
        assert self.data.network.calibration
        return self.data.network.calibration.at(self.align.nodes)

    @cached_property
    def _grams(self) -> dict[tuple[int, int, int], Gram]:
        """By the indices of two harmonics and a detector."""
        grams = {}
        for (i, j), pair in self.data.norm_weights.items():
            for k, weights in enumerate(pair.astype(np.complex128)):
                gram = (self.splines[i].T * weights @ self.splines[j]).tocsr()
                if i == j:  # One triangle gives the real part, and only that is read.
                    gram = (triu(gram) + triu(gram, 1)).tocsr()
                grams[i, j, k] = gram.indptr.astype(int), gram.indices.astype(int), gram.data
        return grams

    def __call__(self, parameters: Any, calibration: Array | None = None) -> Waveforms:
        """For the `parameters` of `Aligner`."""
        (ratios, offsets), places = self.align(parameters), self.align.parts
        count, n_polarizations, n_nodes = ratios.shape
        n_detectors, _, n_times = self._matrices.shape
        recorded = ratios[None]
        if calibration is not None:
            errors = self._miscalibration(calibration).swapaxes(0, 1)
            recorded = np.multiply(recorded, errors[:, :, None], order="C")
        parts = np.empty((len(recorded), n_nodes, 2, n_polarizations, count))
        conjugates = np.empty(recorded.shape, np.complex64)
        for k, own in enumerate(recorded):
            _coefficients(own, self._interpolator, parts[k], conjugates[k])

        series = np.empty((len(places), count, n_polarizations, n_detectors, n_times), np.complex64)
        rows = conjugates.reshape(len(recorded), -1, n_nodes)
        for place, own in zip(places, series, strict=True):
            by_detector = own.reshape(-1, n_detectors, n_times).swapaxes(0, 1)
            np.matmul(rows[..., place], self._matrices[:, place], out=by_detector)

        orders, n_terms = self.align.waveform.orders, 2 * n_polarizations - 1
        norms = np.zeros((n_detectors, QUADRUPOLE_NORM + 1, count, n_terms), np.complex128)
        for (i, j, k), gram in self._grams.items():
            own, lag = parts[k % len(parts)], orders[i] - orders[j] if i or j else QUADRUPOLE_NORM
            _add_norms(own[places[i]], own[places[j]], gram, norms[k, lag])
        norms[:, 0] += norms[:, QUADRUPOLE_NORM]
        norms = np.ascontiguousarray(np.moveaxis(norms, 2, 0))
        return Waveforms(ratios, offsets, calibration, conjugates, series, norms)

    def outputs(self, waveforms: Waveforms, source: Source) -> Array:
        """Complex <d|h_mp> at the sources' times, in the shape of `Aligner.amplitudes`."""
        times = self.data.network.arrival_times(source) + (waveforms.offset - self.start)[:, None]
        arguments = waveforms.conjugates, self.summary, np.ascontiguousarray(times / self.fine_step)
        return np.array([_outputs(*arguments, part.start, part.stop) for part in self.align.parts])

    def is_near_an_end(self, source: Source) -> Array:
        """Whether each signal reaches a detector close to the first or last time that is held."""
        # The offsets of the same masses and aligned spins would be cheaper, but precession moves
        # them by many milliseconds.
        offsets = by_rows(lambda some: self.align.quadrupole(some)[1], _OFFSETS_AT_ONCE, source)
        times = self.data.network.arrival_times(source) + (offsets - self.start)[:, None]
        clearance = np.minimum(times, self.step * (self._matrices.shape[2] - 1) - times)
        return np.asarray((clearance < LEAST_MARGIN / 3).any(axis=1))
