"""The likelihood ratio against Gaussian noise: on the full grid, and by relative binning."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.physics.detectors import Network
from labrador.physics.phasors import cos_sin
from labrador.physics.source import Source
from labrador.physics.splines import project_onto_nodes
from labrador.physics.waveform import detector_strain, extrinsic_factors, face_on_strain
from labrador.runtime import compiled
from labrador.strain.event import Event

_NODE_EXPONENT = 0.1  # Nodes are evenly spaced in this power of frequency.
_ROWS_AT_ONCE = 512  # Keeps the waveforms in cache.


def full_grid_log_likelihood(event: Event, source: Source) -> Array:
    """<d|h> - <h|h> / 2 with no approximation, at milliseconds for each source."""
    values = np.empty(len(source))
    for row in range(len(source)):
        signal = detector_strain(event.frequencies, event.network, source[row : row + 1])[0]
        values[row] = np.sum(event.measure * ((event.strain - signal / 2) * signal.conj()).real)
    return values


@compiled
def _inner_products(
    strain: Array, times: Array, nodes: Array, data_weights: Array, norm_weights: Array
) -> tuple[Array, Array]:
    """Complex <d|h> and <h|h> for face-on `strain` that arrives at `times` in each detector."""
    outputs, norms = np.empty(times.shape, np.complex128), np.empty(times.shape)
    angles, cos, sin = np.empty(len(nodes)), np.empty(len(nodes)), np.empty(len(nodes))
    for row in range(len(times)):
        for detector in range(times.shape[1]):
            for b in range(len(nodes)):
                angles[b] = 2 * np.pi * nodes[b] * times[row, detector]
            cos_sin(angles, cos, sin)
            output, norm = 0j, 0.0
            for b in range(len(nodes)):
                value = strain[row, b]
                output += data_weights[detector, b] * value.conjugate() * complex(cos[b], sin[b])
                norm += norm_weights[detector, b] * (value.real**2 + value.imag**2)
            outputs[row, detector], norms[row, detector] = output, norm
    return outputs, norms


@dataclass(frozen=True)
class RelativeBinning:
    """Waveforms near a reference differ from it smoothly, so a spline through a few nodes holds
    their ratio (section II C). The ratio is taken to the reference's phase and f^(-7/6): a real
    amplitude would vanish past its ringdown, where lighter sources still have power.
    """

    network: Network
    nodes: Array
    data_weights: Array  # (detectors, nodes)
    norm_weights: Array

    @classmethod
    def around(cls, event: Event, reference: Source, n_nodes: int) -> Self:
        """`reference` is one source in the bulk of the posterior."""
        low, high = event.frequencies[[0, -1]] ** _NODE_EXPONENT
        nodes = np.linspace(low, high, n_nodes) ** (1 / _NODE_EXPONENT)
        frequencies = np.concatenate([nodes, event.frequencies])
        order = np.argsort(frequencies)
        strain = face_on_strain(frequencies[order], *reference.intrinsic)[0]
        # LAL ends the waveform far past the ringdown; keep its last phase from there on.
        last = np.flatnonzero(strain)[-1]
        strain[last:] = strain[last]
        phasors = np.empty_like(strain)
        phasors[order] = strain / np.abs(strain)
        times = event.network.arrival_times(reference)[0]
        phasors = phasors * np.exp(-2j * np.pi * np.outer(times, frequencies))
        at_nodes, on_grid = phasors[:, :n_nodes], phasors[:, n_nodes:]

        data = project_onto_nodes(
            event.inspiral_filtered * on_grid.conj(), event.frequencies, nodes
        )
        norms = project_onto_nodes(event.inspiral_weights, event.frequencies, nodes)
        return cls(
            event.network,
            nodes,
            np.ascontiguousarray(data * at_nodes * nodes ** (7 / 6)),
            np.ascontiguousarray(norms * nodes ** (7 / 3)),
        )

    def __call__(self, source: Source) -> Array:
        """The log likelihood ratio of each source."""
        times = np.ascontiguousarray(self.network.arrival_times(source))
        outputs, norms = np.empty(times.shape, np.complex128), np.empty(times.shape)
        for start in range(0, len(source), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            strain = face_on_strain(self.nodes, *source[rows].intrinsic)
            outputs[rows], norms[rows] = _inner_products(
                strain, times[rows], self.nodes, self.data_weights, self.norm_weights
            )
        factors = extrinsic_factors(self.network, source)
        return np.sum((factors.conj() * outputs).real - np.abs(factors) ** 2 * norms / 2, axis=1)
