"""Matched-filter outputs of many quadrupolar waveforms, by relative binning.

They are functions of the aligned time of `timing`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from labrador.arrays import Array, Batch
from labrador.likelihood.relative_binning import (
    combine_detectors,
    node_frequencies,
    reference_phasors,
)
from labrador.likelihood.timing import (
    Spectrum,
    is_near_an_end,
    mean_delay,
    shifted_sums,
    spline_filter,
)
from labrador.model.detectors import Network
from labrador.model.phasors import cos_sin
from labrador.model.source import Binary, Source
from labrador.model.splines import NodeBasis
from labrador.model.waveform import Waveform
from labrador.runtime import compiled
from labrador.strain.event import Event
from labrador.workers import each, in_chunks

NODE_COUNTS = (96, 192, 384, 768, 1536)  # Tried in turn, until the likelihood is accurate.

# The data are shifted at full resolution in steps of this many seconds, and on the nodes between.
_COARSE_STEP = 4e-3
_SERIES_ERROR = 0.05  # In log likelihood. It costs efficiency only: see `quadrupole`.
_PEAKS_AT_ONCE = 112  # Waveforms on one core.


@dataclass(frozen=True)
class Waveforms(Batch):
    """Face-on waveforms at 1 Mpc, lined up with the reference."""

    # Of their ratios to the reference: (n, 1, nodes), or (n, detectors, nodes) with `calibration`.
    conjugates: Array
    offset: Array  # (n,): the seconds by which each was shifted.
    norms: Array  # (n, detectors): <h|h>.
    calibration: Array | None = None  # As in `Source`.

    @property
    def has_failed(self) -> Array:
        """LAL could not make these, and they are zero."""
        return np.asarray(self.conjugates[:, 0, 0] == 0)


@dataclass(frozen=True)
class Peaks(Batch):
    """Roughly the best that waveforms do in each detector, at any time and with no sky position."""

    powers: Array  # (n, detectors): squared SNRs.
    time: Array  # Of arrival in the loudest detector, in seconds after the event's.
    reach: Array  # Mpc: where a face-on source overhead every detector would have an SNR of one.


@compiled
def _align(
    strain: Array, carrier: Array, nodes: Array, shares: Array, anchor: int
) -> tuple[Array, Array]:
    """Replace `strain` with `Waveforms.conjugates`; give the offsets and the squared moduli."""
    offsets, squares = np.empty(len(strain)), np.empty(strain.shape)
    angles, cos, sin = np.empty(len(nodes)), np.empty(len(nodes)), np.empty(len(nodes))
    spacing = nodes[1:] - nodes[:-1]
    steps = np.empty(len(spacing), np.complex128)
    for row in range(len(strain)):
        ratio = strain[row]
        for b in range(len(nodes)):
            ratio[b] *= carrier[b]
        for b in range(len(spacing)):
            steps[b] = ratio[b] * ratio[b + 1].conjugate()
        offset = mean_delay(steps, spacing, shares, anchor, angles)
        for b in range(len(nodes)):
            angles[b] = 2 * np.pi * nodes[b] * offset
        cos_sin(angles, cos, sin)
        for b in range(len(nodes)):
            squares[row, b] = ratio[b].real ** 2 + ratio[b].imag ** 2
            ratio[b] = (ratio[b] * complex(cos[b], sin[b])).conjugate()
        offsets[row] = offset
    return offsets, squares


@compiled
def _outputs(conjugates: Array, times: Array, summary: Array, start: float, nodes: Array) -> Array:
    """sum_b summary[t_c, b] conjugates[b] exp(2 pi i f_b (t - t_c)), where t_c is the coarse time
    nearest to t. `times` and the result are (waveforms, detectors)."""
    outputs = np.empty(times.shape, np.complex128)
    angles, cos, sin = np.empty(len(nodes)), np.empty(len(nodes)), np.empty(len(nodes))
    for row in range(len(times)):
        for detector in range(times.shape[1]):
            time = times[row, detector] - start
            nearest = min(max(round(time / _COARSE_STEP), 0), summary.shape[1] - 1)
            for b in range(len(nodes)):
                angles[b] = 2 * np.pi * nodes[b] * (time - nearest * _COARSE_STEP)
            cos_sin(angles, cos, sin)
            real = imag = 0.0
            own = conjugates[row, detector % conjugates.shape[1]]
            for b in range(len(nodes)):
                term = summary[detector, nearest, b] * own[b]
                real += term.real * cos[b] - term.imag * sin[b]
                imag += term.real * sin[b] + term.imag * cos[b]
            outputs[row, detector] = complex(real, imag)
    return outputs


@dataclass(frozen=True)
class Aligner:
    """Makes `Waveforms`, with one LAL call each."""

    waveform: Waveform
    spectrum: Spectrum
    carrier: Array  # (nodes,): what turns a waveform into its ratio to the reference.
    norm_weights: Array  # (detectors, nodes)
    miscalibration: Callable[[Array], Array] | None  # See `Calibration.at`.

    @property
    def nodes(self) -> Array:
        return self.spectrum.nodes

    def __call__(self, binaries: Binary, calibration: Array | None = None) -> Waveforms:
        strain, spectrum = self.waveform.face_on(self.nodes, binaries), self.spectrum
        offsets, squares = _align(
            strain, self.carrier, self.nodes, spectrum.shares, spectrum.anchor
        )
        if calibration is None or self.miscalibration is None:
            conjugates, norms = strain[:, None], squares @ self.norm_weights.T
        else:
            conjugates = strain[:, None] * self.miscalibration(calibration).conj()
            norms = np.vecdot(conjugates, conjugates * self.norm_weights).real
        # A spline's weights change sign where a detector's band starts. A waveform that has rung
        # down by then could have no norm there and yet an output, and so an SNR without bound.
        least = squares @ np.abs(self.norm_weights).T / 4
        return Waveforms(conjugates, offsets, np.maximum(norms, least.clip(1e-10)), calibration)


@dataclass(frozen=True)
class Filters:
    """The data, reduced to what gives <d|h> for any waveform near a reference."""

    align: Aligner
    start: float  # The first aligned time, in seconds after the event's.
    step: float  # Seconds between samples of the `series`.
    summary: Array  # (detectors, coarse times, nodes): <d|h_ref s_b> at each time.
    series_matrix: Array  # (nodes, detectors x times), in single precision.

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
        nodes = node_frequencies(event, n_nodes)
        basis = NodeBasis.of(event.frequencies, nodes)
        at_nodes, on_grid, amplitude = reference_phasors(event, waveform, reference, nodes)
        norm_weights = basis.project(event.inspiral_weights)
        power = np.maximum(norm_weights.sum(axis=0), 0) * amplitude**2
        spectrum, errors = Spectrum(nodes, power / power.sum()), event.calibration
        carrier = at_nodes.conj() * nodes ** (7 / 6)
        miscalibration = None if errors is None else errors.at(nodes)
        align = Aligner(waveform, spectrum, carrier, norm_weights, miscalibration)

        start, end = spectrum.span(held[1] + align(held[0]).offset, event.network, window)
        coarse = start + _COARSE_STEP * np.arange(np.ceil((end - start) / _COARSE_STEP) + 1)
        sums = shifted_sums(
            event.inspiral_filtered * on_grid.conj(),
            *basis.sparse_rows,
            event.frequencies,
            coarse,
            n_nodes,
        )
        summary = basis.to_cardinal(np.swapaxes(sums[:, :, 0] + 1j * sums[:, :, 1], 1, 2))

        step = spectrum.step(snr, _SERIES_ERROR)
        fine = step * np.arange(int((end - start) / step) + 1)
        nearest = np.rint(fine / _COARSE_STEP).astype(int)
        rest = np.exp(2j * np.pi * np.outer(fine - nearest * _COARSE_STEP, nodes))
        rest *= spline_filter(nodes, step)
        matrix = (summary[:, nearest] * rest).reshape(-1, n_nodes).T
        # The waveforms carry the inverse factor, which keeps both within single precision.
        scaled = matrix / np.sqrt(norm_weights.sum())
        return cls(align, start, step, np.ascontiguousarray(summary), scaled.astype(np.complex64))

    @property
    def n_nodes(self) -> int:
        return len(self.align.nodes)

    def series(self, waveforms: Waveforms) -> Array:
        """Cubic B-spline coefficients of <d|h>, shape (n, detectors, times), for `h` of unit
        norm over the network."""
        scale = np.sqrt(self.align.norm_weights.sum() / waveforms.norms.sum(axis=1))
        unit = np.multiply(waveforms.conjugates, scale[:, None, None], dtype=np.complex64)
        unit += 1e-10 + 1e-10j  # Past a ringdown they would be subnormal numbers, which are slow.
        if unit.shape[1] == 1:
            return (unit[:, 0] @ self.series_matrix).reshape(len(unit), len(self.summary), -1)
        matrices = np.split(self.series_matrix, len(self.summary), axis=1)
        return np.stack([unit[:, k] @ matrix for k, matrix in enumerate(matrices)], axis=1)

    def peaks(self, binaries: Binary) -> Peaks:
        return Peaks.concatenate(each(self._peaks, in_chunks(_PEAKS_AT_ONCE, binaries)))

    def _peaks(self, binaries: Binary) -> Peaks:
        waveforms = self.align(binaries)
        series, rows = self.series(waveforms), np.arange(len(binaries))
        samples = np.abs(series[..., :-2] + 4 * series[..., 1:-1] + series[..., 2:]) / 6
        shares = waveforms.norms / waveforms.norms.sum(axis=1, keepdims=True)
        powers = samples.max(axis=2) ** 2 / shares
        index = samples[rows, powers.argmax(axis=1)].argmax(axis=1) + 1
        time = self.start + index * self.step - waveforms.offset
        return Peaks(powers, time, np.sqrt(waveforms.norms.sum(axis=1)))

    def is_near_an_end(self, network: Network, source: Source) -> Array:
        """Whether each signal reaches a detector close to the first or last time that is held."""
        aligned = network.arrival_times(source) + self.align(source).offset[:, None]
        length = self.step * (self.series_matrix.shape[1] // len(self.summary) - 1)
        return is_near_an_end(aligned, (self.start, self.start + length))

    def log_likelihood(self, network: Network, source: Source) -> Array:
        waveforms = self.align(source, source.calibration)
        outputs = self.outputs(waveforms, network.arrival_times(source))
        return combine_detectors(network, source, outputs, waveforms.norms)[0]

    def outputs(self, waveforms: Waveforms, arrival_times: Array) -> Array:
        """Complex <d|h> in double precision, for one arrival time in each detector."""
        times = np.ascontiguousarray(arrival_times + waveforms.offset[:, None])
        return _outputs(waveforms.conjugates, times, self.summary, self.start, self.align.nodes)
