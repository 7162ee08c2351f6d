"""The data, reduced to weights on a fine grid of frequencies, for each harmonic.

By the stationary phase, harmonic m passes through a frequency f when the quadrupole passes through
2 f / m. So with Psi the phase of one aligned-spin reference, the *carrier*

    c_m(f) = f^(-7/6) exp(i (m / 2) Psi(2 f / m))

takes the fast oscillation out of that harmonic, and has no zeros. What is left is the *ratio*
r_m = h_m / c_m, which precession still modulates. For any ratios that are smooth on the fine grid,

    <d|h_m>    = sum_j data_weights[m, k, j] conj(r_m(f_j)),
    <h_m|h_m'> = sum_j norm_weights[m, m'][k, j] r_m(f_j) conj(r_m'(f_j))

in detector k. That grid is some fifty times smaller than the full one. The few nodes at which most
waveforms are made are chosen from it, and checked on it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.timing import Spectrum
from labrador.model.detectors import Network
from labrador.model.phasors import cos_and_sin, unwind
from labrador.model.smooth_phase import smooth_phase
from labrador.model.source import Binary, Source, Viewed
from labrador.model.splines import NodeBasis
from labrador.model.waveform import Waveform
from labrador.runtime import compiled
from labrador.strain.event import Event
from labrador.workers import by_rows

# The grid's step in ln f: for each solar mass of chirp mass, the least, and the most. The number of
# precession cycles goes as the inverse of the mass.
_LOG_STEP, _LOG_STEPS = 4e-4, (4e-4, 0.01)
_LARGEST_TURN = 0.5  # Radians over a step, of a shift to the end of the span. Splines miss 1e-4.
_ROUGH_BINS = 48
_ROWS_AT_ONCE = 4  # On one core.


def _fine_grid(low: float, high: float, log_step: float, widest: float) -> Array:
    """With steps of `log_step` in ln f, until those are `widest` Hz."""
    knee = float(np.clip(widest / log_step, low, high))
    below = np.geomspace(low, knee, int(np.ceil(np.log(knee / low) / log_step)) + 1)
    above = np.linspace(knee, high, int(np.ceil((high - knee) / widest)) + 1)
    return np.append(below, above[1:])


@compiled
def _shift(strain: Array, factors: Array, frequencies: Array, offsets: Array) -> None:
    """Multiply `strain`, of shape (n, 2, frequencies), by `factors` exp(2 pi i f offset)."""
    for row in range(len(strain)):
        plus, cross, rate = strain[row, 0], strain[row, 1], 2 * np.pi * offsets[row]
        for j in range(len(frequencies)):
            cos, sin = cos_and_sin(rate * frequencies[j])
            factor = factors[j] * complex(cos, sin)
            plus[j] *= factor
            cross[j] *= factor


def lined_up(
    waveform: Waveform,
    viewed: Viewed | Source,
    spectrum: Spectrum,
    nodes: Sequence[Array],
    inverses: Sequence[Array],
) -> tuple[list[Array], Array]:
    """Each harmonic's ratios at its `nodes`, shape (n, 2, nodes), and the waveforms' offsets.

    `inverses` are those of the carriers there. `spectrum` is on the quadrupole's nodes.
    """
    ratios = waveform.harmonics(nodes, viewed)
    offsets = spectrum.offsets(ratios[0] * inverses[0])
    for strain, inverse, own in zip(ratios, inverses, nodes, strict=True):
        _shift(strain, inverse, own, offsets)
    return ratios, offsets


@dataclass(frozen=True)
class Quadrature:
    """Harmonics are in the order of `Approximant.harmonics`. A ratio is scaled to about the SNR
    that its source has at 1 Mpc."""

    waveform: Waveform
    network: Network
    spectrum: Spectrum  # On the fine grid.
    span: tuple[float, float]  # Of aligned time, in seconds after the event's.
    inverse_carriers: Array  # (harmonics, frequencies)
    data_weights: Array  # (harmonics, detectors, frequencies), at the middle of the span.
    norm_weights: dict[tuple[int, int], Array]  # By the indices of m and m', for m >= m'.

    @classmethod
    def around(
        cls,
        event: Event,
        waveform: Waveform,
        reference: Binary,
        held: Source,
        window: float,
        density: float = 1.0,
    ) -> Self:
        """For signals like the `held` ones. They and the `reference` have aligned spins.

        See `Spectrum.span` for `window`. `density` makes the grid that much finer.
        """
        grid, orders, plain = event.frequencies, waveform.approximant.harmonics, waveform.plain
        low, high = grid[[0, -1]]
        phase = smooth_phase(plain, reference, 2 * low / max(orders), 2 * high / min(orders))
        log_step = np.clip(_LOG_STEP * reference.chirp_mass[0], *_LOG_STEPS) / density
        nodes = _fine_grid(low, high, log_step, high)
        ratios = unwind(plain.face_on(nodes, held.aligned), phase(nodes)[0])
        squares = np.mean(np.abs(ratios) ** 2, axis=0) * nodes ** (7 / 3)
        power = event.inspiral_weights.sum(axis=0) * np.interp(grid, nodes, squares)
        heard = Spectrum(grid, power / power.sum())
        loudest = event.inspiral_weights.sum(axis=1).argmax()
        arrivals = event.network.arrival_times(held)[:, loudest]
        span = heard.span(
            arrivals + heard.on(nodes).offsets(ratios[:, None]), event.network, window
        )

        nodes = _fine_grid(low, high, log_step, _LARGEST_TURN / (np.pi * np.ptp(span)) / density)
        basis, scale = NodeBasis.of(grid, nodes), np.sqrt(event.inspiral_weights.sum())
        phases = [m / 2 * phase(2 * grid / m)[0] for m in orders]
        data = unwind(event.inspiral_filtered / scale, -np.pi * sum(span) * grid)
        noise = event.inspiral_weights / scale**2
        own = basis.project(noise)
        return cls(
            waveform,
            event.network,
            heard.on(nodes),
            span,
            np.array(
                [unwind(scale * nodes ** (7 / 6), m / 2 * phase(2 * nodes / m)[0]) for m in orders]
            ),
            np.array([basis.project(data * unwind(np.ones(1), angles)) for angles in phases]),
            {
                (i, j): own
                if i == j
                else basis.project(noise * unwind(np.ones(1), phases[j] - phases[i]))
                for i, j in product(range(len(orders)), repeat=2)
                if orders[i] >= orders[j]
            },
        )

    @property
    def frequencies(self) -> Array:
        return self.spectrum.nodes

    def recorded(self, source: Source) -> tuple[Array, Array]:
        """The ratios of what each detector records, shape (harmonics, n, detectors, frequencies);
        and their aligned times there, shape (n, detectors)."""
        nodes, orders = self.frequencies, self.waveform.approximant.harmonics
        grids, inverses = [nodes] * len(orders), [*self.inverse_carriers]
        ratios, offsets = lined_up(self.waveform, source, self.spectrum, grids, inverses)
        turns = np.exp(1j * np.outer(orders, source.phase)) / source.distance
        patterns = self.network.antenna_patterns(source) * turns[..., None, None]
        recorded = np.array([own @ ratio for own, ratio in zip(patterns, ratios, strict=True)])
        if source.calibration is not None:
            assert self.network.calibration
            recorded *= self.network.calibration.at(nodes)(source.calibration)
        return recorded, self.network.arrival_times(source) + offsets[:, None]

    def rough_snrs(self, source: Source) -> Array:
        """Optimal ones, from a few frequencies and without the overlaps of the harmonics."""
        starts = np.arange(0, len(self.frequencies), max(len(self.frequencies) // _ROUGH_BINS, 1))
        rows = (starts + np.append(starts[1:], len(self.frequencies))) // 2
        weights = np.add.reduceat(self.norm_weights[0, 0], starts, axis=1)
        weights *= np.abs(self.inverse_carriers[0, rows]) ** 2
        grids = [self.frequencies[rows]] * len(self.inverse_carriers)
        parts = self.network.antenna_patterns(source) @ self.waveform.harmonics(
            grids, source.viewed
        )
        return np.asarray(
            np.sqrt(np.sum(np.abs(parts) ** 2 * weights, axis=(0, 2, 3))) / source.distance
        )

    def log_likelihood(self, source: Source) -> Array:
        return by_rows(self._log_likelihood, _ROWS_AT_ONCE, source)

    def _log_likelihood(self, source: Source) -> Array:
        ratios, times = self.recorded(source)
        turns = 2 * np.pi * (times[..., None] - sum(self.span) / 2) * self.frequencies
        data = self.data_weights[:, None] * unwind(np.ones(1), -turns)
        total = np.vecdot(ratios, data).real.sum(axis=(0, 2))
        for (i, j), weights in self.norm_weights.items():
            norm = np.vecdot(ratios[j], weights * ratios[i]).real.sum(axis=1)
            total -= norm / 2 if i == j else norm
        return np.asarray(total)
