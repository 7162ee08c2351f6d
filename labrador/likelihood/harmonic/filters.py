"""Matched-filter outputs and norms of many waveforms, for each harmonic and polarization.

Each ratio of `quadrature` is a sum of B-splines, r(f) = sum_b a_b B_b(f). Both <d|h> and <h|h> are
then those of one and the same template, so too few nodes can only make a fit seem worse.

A detector with the antenna patterns F records the sum of F_p exp(i m phase) h_mp, and its squared
norm is a short Fourier series in the phase:

    <h|h> = N_0 + 2 Re sum over d of N_d exp(i d phase),    N_d = sum of <h_m|h_m'> for m - m' = d.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.harmonic.nodes import choose_nodes, roughness
from labrador.likelihood.harmonic.quadrature import Quadrature, lined_up
from labrador.likelihood.pointing import spline_weights
from labrador.likelihood.timing import Spectrum, is_near_an_end, shifted_sums, spline_filter
from labrador.model.detectors import Network
from labrador.model.source import Source, Viewed
from labrador.model.splines import NodeBasis, interpolator, to_coefficients
from labrador.model.waveform import Waveform
from labrador.runtime import compiled
from labrador.workers import by_rows, each, in_chunks

HIGHEST_ORDER = 4  # Of m.
QUADRUPOLE_NORM = HIGHEST_ORDER  # The index, after every N_d, of the norm of m = 2 alone.

_TIME_SHARE = 0.5  # Of the tolerance: the error that interpolation in time may add to `outputs`.
_SERIES_ERROR = 0.05  # In log likelihood. It costs efficiency only: see `integral`.
_SAME = 3e-4  # Of the amplitude. At an SNR of 100 that is 0.03 in log likelihood.
_SOURCES_AT_ONCE, _OFFSETS_AT_ONCE = 4, 100  # On one core. The first are on the fine grid.


@dataclass(frozen=True)
class Harmonics:
    """Waveforms at 1 Mpc, lined up with the reference."""

    series: Array  # (harmonics, detectors, n, 2, times): <d|h_mp>, as coefficients of a B-spline.
    # (n, detectors, QUADRUPOLE_NORM + 1, 3): what multiplies F_plus^2, F_plus F_cross, F_cross^2.
    norms: Array
    offset: Array  # (n,)
    has_failed: Array
    ratios: list[Array]  # For each harmonic: (n, 2, nodes).
    conjugates: list[Array]  # Of their coefficients: (detectors or one, n, 2, nodes).


@compiled
def _coefficients(ratios: Array, factors: Array, parts: Array, conjugates: Array) -> None:
    """Those of the splines through `ratios`, of shape (n, 2, nodes), in two forms.

    `parts` gets them as (nodes, real or imaginary, 2, n), and `conjugates` as (n, 2, nodes).
    `factors` are the nodes' `interpolator`.
    """
    count, size = len(ratios), len(factors)
    for p in range(2):
        for b in range(size):
            for j in range(count):
                parts[b, 0, p, j], parts[b, 1, p, j] = ratios[j, p, b].real, ratios[j, p, b].imag
    to_coefficients(factors, parts.reshape(size, 4 * count))
    for p in range(2):
        for b in range(size):
            for j in range(count):
                # Past a ringdown they would be subnormal numbers in single precision, and slow.
                conjugates[j, p, b] = complex(parts[b, 0, p, j] + 1e-10, 1e-10 - parts[b, 1, p, j])


@compiled
def _add_norms(first: Array, second: Array, gram: tuple[Array, Array, Array], norms: Array) -> None:
    """Add sum_bb' first[b] gram[b, b'] conj(second[b']) to `norms`, of shape (n, 3).

    `gram` is in compressed rows. The coefficients are (nodes, real or imaginary, 2, n).
    """
    starts, columns, values = gram
    count = first.shape[3]
    applied, sums = np.empty((2, 2 * count)), np.zeros((2, 3, count))
    flat = second.reshape(len(second), 2, 2 * count)
    for b in range(len(first)):
        applied[:] = 0
        for entry in range(starts[b], starts[b + 1]):
            real, imag, other = values[entry].real, values[entry].imag, flat[columns[entry]]
            for j in range(2 * count):
                applied[0, j] += real * other[0, j] + imag * other[1, j]
                applied[1, j] += imag * other[0, j] - real * other[1, j]
        for p in range(2):
            for q in range(2):
                own_real, own_imag = first[b, 0, p], first[b, 1, p]
                its_real, its_imag = applied[0, q * count :], applied[1, q * count :]
                for j in range(count):
                    sums[0, p + q, j] += own_real[j] * its_real[j] - own_imag[j] * its_imag[j]
                for j in range(count):
                    sums[1, p + q, j] += own_real[j] * its_imag[j] + own_imag[j] * its_real[j]
    for j in range(count):
        for term in range(3):
            norms[j, term] += complex(sums[0, term, j], sums[1, term, j])


@compiled
def _outputs(conjugates: Array, matrix: Array, times: Array, patterns: Array) -> Array:
    """One harmonic's <d|h> over the network, for each waveform.

    `matrix` is (detectors, times, nodes), `times` are (n, detectors) in its samples, and `patterns`
    are (n, detectors, 2).
    """
    outputs = np.zeros(len(times), np.complex128)
    for row in range(len(times)):
        for k in range(len(matrix)):
            time = min(max(times[row, k], 1.0), matrix.shape[1] - 2.001)
            index, before, left, right, after = spline_weights(time)
            weights = np.array([before, left, right, after])
            own, (plus, cross) = conjugates[k % len(conjugates), row], patterns[row, k]
            for offset in range(4):
                sums, real, imag = matrix[k, index - 1 + offset], 0.0, 0.0
                for b in range(len(sums)):
                    x = plus * own[0, b].real + cross * own[1, b].real
                    y = plus * own[0, b].imag + cross * own[1, b].imag
                    real += x * sums[b].real - y * sums[b].imag
                    imag += x * sums[b].imag + y * sums[b].real
                outputs[row] += weights[offset] * complex(real, imag)
    return outputs


def _gram(first: Any, weights: Array, second: Any) -> tuple[Array, Array, Array]:
    matrix = (first.T * weights.astype(np.complex128) @ second).tocsr()
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


@dataclass(frozen=True)
class HarmonicFilters:
    """Each list has an entry for each harmonic."""

    waveform: Waveform
    spectrum: Spectrum  # On the quadrupole's nodes.
    span: tuple[float, float]
    step: float  # Seconds between samples of a series, from the start of the span.
    nodes: list[Array]  # Hz.
    interpolators: list[Array]
    inverse_carriers: list[Array]
    miscalibrations: list[Callable[[Array], Array]]  # See `Calibration.at`. None, if it is exact.
    matrices: list[Array]  # (detectors, nodes, times), in single precision: <d|B_b> at each time.
    fine_step: float  # Seconds.
    fine_matrices: list[Array]  # The same at that step, as (detectors, times, nodes).
    grams: dict[tuple[int, int], list[tuple[Array, Array, Array]]]  # <B_b|B_b'> in each detector.
    roughnesses: list[tuple[Array, Array]]  # See `nodes.roughness`.

    @classmethod
    def for_sources(cls, quadrature: Quadrature, source: Source, tolerance: float) -> Self:
        """Their log likelihoods will have an r.m.s. error of about `tolerance`."""
        parts = each(quadrature.recorded, in_chunks(_SOURCES_AT_ONCE, source))
        fine, ratios = quadrature.frequencies, np.concatenate([x[0] for x in parts], axis=1)
        weights = np.maximum(quadrature.norm_weights[0, 0], 0)
        chosen = choose_nodes(fine, ratios, weights, tolerance)
        nodes = [fine[rows] for rows in chosen]
        bases = [NodeBasis.of(fine, own) for own in nodes]
        splines = [basis.at_frequencies for basis in bases]

        power = np.einsum("mnkf,kf->nf", np.abs(ratios) ** 2, weights)
        heard, snr = (
            Spectrum(fine, power.sum(axis=0) / power.sum()),
            np.sqrt(power.sum(axis=1).max()),
        )
        step, length = heard.step(snr, _SERIES_ERROR), np.ptp(quadrature.span)
        fine_step = min(heard.step(snr, _TIME_SHARE * tolerance), step)

        def matrices(step: float, n_times: int) -> list[Array]:
            times = step * np.arange(n_times) - length / 2
            data = quadrature.data_weights * spline_filter(fine, step)

            def of(basis: NodeBasis, own: Array) -> Array:
                sums = shifted_sums(own, *basis.sparse_rows, fine, times, basis.at_nodes.shape[0])
                return (sums[:, :, 0] + 1j * sums[:, :, 1]).astype(np.complex64)

            return each(of, [*zip(bases, data, strict=True)])

        coarse = matrices(step, int(length / step) + 2)
        exact = coarse if fine_step == step else matrices(fine_step, int(length / fine_step) + 4)
        errors = quadrature.network.calibration
        return cls(
            quadrature.waveform,
            quadrature.spectrum.on(nodes[0]),
            quadrature.span,
            step,
            nodes,
            [*map(interpolator, nodes)],
            [own[rows] for own, rows in zip(quadrature.inverse_carriers, chosen, strict=True)],
            [errors.at(own) for own in nodes] if errors else [],
            coarse,
            fine_step,
            [np.ascontiguousarray(matrix.mT) for matrix in exact],
            {
                (i, j): [_gram(splines[i], row, splines[j]) for row in pair]
                for (i, j), pair in quadrature.norm_weights.items()
            },
            [roughness(fine, rows, weights) for rows in chosen],
        )

    @property
    def n_nodes(self) -> int:
        """Of all harmonics together."""
        return sum(map(len, self.nodes))

    def _ratios(self, viewed: Viewed) -> tuple[list[Array], Array]:
        return lined_up(self.waveform, viewed, self.spectrum, self.nodes, self.inverse_carriers)

    def __call__(self, viewed: Viewed, calibration: Array | None) -> Harmonics:
        ratios, offsets = self._ratios(viewed)
        orders, (n_detectors, _, n_times) = (
            self.waveform.approximant.harmonics,
            self.matrices[0].shape,
        )
        series = np.empty((len(orders), n_detectors, len(viewed) * 2, n_times), np.complex64)
        parts, conjugates = [], []  # Of the coefficients, as `_coefficients` gives them.
        for index, (factors, ratio) in enumerate(zip(self.interpolators, ratios, strict=True)):
            values = ratio[None]
            if calibration is not None:
                errors = self.miscalibrations[index](calibration).swapaxes(0, 1)
                values = np.multiply(values, errors[:, :, None], order="C")
            parts.append(np.empty((len(values), len(factors), 2, 2, len(viewed))))
            conjugates.append(np.empty(values.shape, np.complex64))
            for k, own in enumerate(values):
                _coefficients(own, factors, parts[-1][k], conjugates[-1][k])
            rows = conjugates[-1].reshape(len(values), -1, len(factors))
            np.matmul(rows, self.matrices[index], out=series[index])

        norms = np.zeros((n_detectors, QUADRUPOLE_NORM + 1, len(viewed), 3), np.complex128)
        for (i, j), grams in self.grams.items():
            slot = orders[i] - orders[j] if i or j else QUADRUPOLE_NORM
            for k, gram in enumerate(grams):
                row = k % len(parts[i])
                _add_norms(parts[i][row], parts[j][row], gram, norms[k, slot])
        norms[:, 0] += norms[:, QUADRUPOLE_NORM]
        return Harmonics(
            series.reshape(*series.shape[:2], len(viewed), 2, n_times),
            np.ascontiguousarray(norms.transpose(2, 0, 1, 3)),
            offsets,
            np.asarray(~ratios[0].any(axis=(1, 2))),
            ratios,
            conjugates,
        )

    def outputs(self, harmonics: Harmonics, network: Network, source: Source) -> Array:
        """Each harmonic's <d|h> over the network at 1 Mpc and zero phase, shape (n, harmonics)."""
        times = network.arrival_times(source) + (harmonics.offset - self.span[0])[:, None]
        places = np.ascontiguousarray(times / self.fine_step)
        patterns = np.ascontiguousarray(network.antenna_patterns(source))
        pairs = zip(harmonics.conjugates, self.fine_matrices, strict=True)
        return np.column_stack([_outputs(*pair, places, patterns) for pair in pairs])

    def roughness(self, harmonics: Harmonics, network: Network, source: Source) -> Array:
        """The SNR of `nodes.roughness`, for the sources that have these harmonics."""
        patterns = network.antenna_patterns(source) / source.distance[:, None, None]
        total = np.zeros(len(source))
        for ratio, (matrix, weights) in zip(harmonics.ratios, self.roughnesses, strict=True):
            for part in (ratio.real, ratio.imag):
                differences = np.ascontiguousarray(part).reshape(-1, len(matrix)) @ matrix
                recorded = patterns @ differences.reshape(len(source), 2, -1)
                total += (recorded**2).reshape(len(source), -1) @ weights.ravel()
        return np.asarray(np.sqrt(total))

    def depends_on_phase(self, harmonics: Harmonics, source: Source) -> Array:
        """Whether each source's own harmonics are not these: see `polarizations.harmonics`."""
        if not self.waveform.approximant.evolves_spins:
            return np.zeros(len(source), bool)
        quadrupole = self.nodes[:1], self.inverse_carriers[:1]
        (own,), _ = lined_up(self.waveform, source, self.spectrum, *quadrupole)
        change, size = np.linalg.norm([own - harmonics.ratios[0], own], axis=(2, 3))
        return np.asarray(change > _SAME * size)

    def is_near_an_end(self, network: Network, source: Source) -> Array:
        """Whether each signal reaches a detector close to the first or last time that is held."""

        # The quadrupole of the same masses and aligned spins would be cheaper, but precession moves
        # the offset by many milliseconds.
        def offsets(viewed: Viewed) -> Array:
            strain = self.waveform.harmonics(self.nodes[:1], viewed)[0]
            return self.spectrum.offsets(strain * self.inverse_carriers[0])

        aligned = by_rows(offsets, _OFFSETS_AT_ONCE, source.viewed)[:, None]
        return is_near_an_end(network.arrival_times(source) + aligned, self.span)
