"""The likelihood ratio by relative binning (Zackay, Dai & Venumadhav 2018, arXiv:1806.08792).

A waveform is h(f) = h_ref(f) sum_b r_b s_b(f), where r_b is its ratio to a reference at node b and
s_b is a cardinal cubic spline. Then <d|h> = sum_b conj(r_b) <d|h_ref s_b> and
<h|h> = sum_b |r_b|^2 <h_ref|h_ref s_b>, whose inner products are taken once, on the full grid.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.model.detectors import Network
from labrador.model.phasors import cos_sin, unwind
from labrador.model.source import Binary, Source
from labrador.model.splines import NodeBasis
from labrador.model.waveform import Waveform, extrinsic_factors
from labrador.runtime import compiled
from labrador.strain.event import Event

NODE_TOLERANCE = 0.02  # In log likelihood: nodes are added until a few draws are this accurate.
_NODE_EXPONENT = 0.1  # Nodes are evenly spaced in this power of frequency, a tuned value.
_ROWS_AT_ONCE = 512  # Keeps the waveforms in cache.


def node_frequencies(event: Event, n_nodes: int) -> Array:
    low, high = event.frequencies[[0, -1]] ** _NODE_EXPONENT
    return np.asarray(np.linspace(low, high, n_nodes) ** (1 / _NODE_EXPONENT))


def reference_phasors(
    event: Event, waveform: Waveform, binary: Binary, nodes: Array
) -> tuple[Array, Array, Array]:
    """One waveform over its modulus, at the nodes and on the grid; and its modulus at the nodes,
    over f^(-7/6)."""
    frequencies = np.concatenate([nodes, event.frequencies])
    order = np.argsort(frequencies, kind="stable")
    strain = waveform.face_on(frequencies[order], binary)[0]
    modulus, phasors = np.empty(len(strain)), np.empty_like(strain)
    modulus[order] = np.abs(strain)
    # LAL ends the waveform far past the ringdown; keep its last phase from there on.
    last = np.flatnonzero(strain)[-1]
    strain[last:] = strain[last]
    phasors[order] = strain / np.abs(strain)
    return phasors[: len(nodes)], phasors[len(nodes) :], modulus[: len(nodes)] * nodes ** (7 / 6)


def combine_detectors(
    network: Network, source: Source, outputs: Array, norms: Array
) -> tuple[Array, Array]:
    """The log likelihood ratio and the optimal SNR, from <d|h> and <h|h> of face-on waveforms."""
    factors = extrinsic_factors(network, source)
    power = np.sum(np.abs(factors) ** 2 * norms, axis=1)
    return np.sum((factors.conj() * outputs).real, axis=1) - power / 2, np.sqrt(np.abs(power))


@compiled
def _inner_products(
    strain: Array, times: Array, nodes: Array, data_weights: Array, norm_weights: Array
) -> tuple[Array, Array]:
    """Complex <d|h> and <h|h> for face-on `strain` that arrives at `times` in each detector.

    `strain` is (sources, nodes); `times` and both results are (sources, detectors).
    """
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

    waveform: Waveform
    network: Network
    nodes: Array  # Hz.
    data_weights: Array  # (detectors, nodes)
    norm_weights: Array  # (detectors, nodes)

    @classmethod
    def around(cls, event: Event, waveform: Waveform, reference: Source, n_nodes: int) -> Self:
        """`reference` is one source in the bulk of the posterior."""
        nodes = node_frequencies(event, n_nodes)
        basis = NodeBasis.of(event.frequencies, nodes)
        at_nodes, on_grid, _ = reference_phasors(event, waveform, reference, nodes)
        turns = 2 * np.pi * event.network.arrival_times(reference).T
        at_nodes = unwind(at_nodes, turns * nodes)
        data = basis.project(
            event.inspiral_filtered * unwind(on_grid, turns * event.frequencies).conj()
        )
        norms = basis.project(event.inspiral_weights)
        return cls(
            waveform,
            event.network,
            nodes,
            np.ascontiguousarray(data * at_nodes * nodes ** (7 / 6)),
            np.ascontiguousarray(norms * nodes ** (7 / 3)),
        )

    def __call__(self, source: Source) -> Array:
        """The log likelihood ratio of each source."""
        return self.with_snr(source)[0]

    def with_snr(self, source: Source) -> tuple[Array, Array]:
        """That, and the optimal network SNR."""
        times = np.ascontiguousarray(self.network.arrival_times(source))
        outputs, norms = np.empty(times.shape, np.complex128), np.empty(times.shape)
        for start in range(0, len(source), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            strain = self.waveform.face_on(self.nodes, source[rows])
            outputs[rows], norms[rows] = _inner_products(
                strain, times[rows], self.nodes, self.data_weights, self.norm_weights
            )
        return combine_detectors(self.network, source, outputs, norms)
