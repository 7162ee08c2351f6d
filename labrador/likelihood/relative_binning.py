"""The likelihood ratio by relative binning (Zackay, Dai & Venumadhav 2018, arXiv:1806.08792).

Waveforms near a reference have smooth ratios r_m to its `carriers`, so cubic splines through a few
nodes f_b hold them and their products (section II C of the paper). In detector k then

    <d|h_m>    = sum_b data_weights[m, k, b] conj(r_m(f_b)),
    <h_m|h_m'> = sum_b norm_weights[m, m'][k, b] r_m(f_b) conj(r_m'(f_b)).

Those weights, the *summary data*, are sums over the full grid that are taken once.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.kernels import kernel
from labrador.likelihood.carriers import Aligner, Carriers
from labrador.model.detectors import Network
from labrador.model.phasors import unwind
from labrador.model.source import Source
from labrador.model.splines import BSplines
from labrador.model.waveform import Waveform
from labrador.strain.event import Event
from labrador.workers import by_rows

NODE_TOLERANCE = 0.02  # In log likelihood: nodes are added until a few draws are this accurate.
_NODE_EXPONENT = 0.1  # Nodes are evenly spaced in this power of frequency, a tuned value.
_VALUES_AT_ONCE = 48_000  # Of ratios, on one core. It keeps them in cache.

_binned_products = kernel("binned_products")


def node_frequencies(event: Event, n_nodes: int) -> Array:
    low, high = event.frequencies[[0, -1]] ** _NODE_EXPONENT
    return np.asarray(np.linspace(low, high, n_nodes) ** (1 / _NODE_EXPONENT))


@dataclass(frozen=True)
class SummaryData:
    """Every harmonic has the same nodes."""

    align: Aligner
    network: Network
    span: Array  # (2, detectors or one): the first and last aligned time that the nodes can hold.
    data_weights: Array  # (harmonics, detectors, nodes), at the middle of the span.
    norm_weights: dict[tuple[int, int], Array]  # By the indices of m and m', for m >= m'.

    @classmethod
    def of(cls, carriers: Carriers, align: Aligner, span: Array) -> Self:
        event, orders = carriers.event, align.waveform.orders
        grid, noise = event.frequencies, event.inspiral_weights / carriers.scale**2
        basis, phases = BSplines.of(grid, align.grids[0]), carriers.phases(align.waveform, grid)
        data, turns = event.inspiral_filtered / carriers.scale, np.pi * np.outer(sum(span), grid)
        data_weights = np.array([basis.project(unwind(data, phase - turns)) for phase in phases])
        own, norm_weights = basis.project(noise), {}
        for i, j in product(range(len(orders)), repeat=2):
            if i == j:
                norm_weights[i, j] = own
            elif orders[i] > orders[j]:
                norm_weights[i, j] = basis.project(unwind(noise, phases[j] - phases[i]))
        return cls(align, event.network, span, data_weights, norm_weights)

    @property
    def nodes(self) -> Array:
        """Hz."""
        return self.align.grids[0]

    @property
    def rows_at_once(self) -> int:
        return _VALUES_AT_ONCE // len(self.align.nodes) + 1

    def recorded(self, source: Source) -> tuple[Array, Array]:
        """The ratios of what each detector records, shape (harmonics, n, detectors, nodes); and
        their aligned times there, shape (n, detectors)."""
        ratios, offsets = self.align(source)
        harmonics = ratios.reshape(*ratios.shape[:2], len(self.data_weights), len(self.nodes))
        recorded = self.align.amplitudes(self.network, source) @ np.moveaxis(harmonics, 2, 0)
        if source.calibration is not None:
            assert self.network.calibration
            recorded *= self.network.calibration.at(self.nodes)(source.calibration)
        return recorded, self.network.arrival_times(source) + offsets[:, None]

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The keys and the values of `norm_weights`."""
        return np.array([*self.norm_weights]), np.array([*self.norm_weights.values()], complex)

    def _inner_products(self, source: Source) -> Array:
        """<d|h> and <h|h>, as two columns."""
        ratios, times = self.recorded(source)
        shifts = times - self.span.mean(axis=0), self.nodes
        return np.asarray(_binned_products(ratios, *shifts, self.data_weights, *self._pairs))

    def with_snr(self, source: Source) -> tuple[Array, Array]:
        """The log likelihood ratio of each source, and its optimal network SNR."""
        output, norm = by_rows(self._inner_products, self.rows_at_once, source).T
        return output - norm / 2, np.sqrt(np.abs(norm))

    def __call__(self, source: Source) -> Array:
        return self.with_snr(source)[0]


class RelativeBinning(SummaryData):
    """For face-on waveforms that arrive when the reference does."""

    @classmethod
    def around(cls, event: Event, waveform: Waveform, reference: Source, n_nodes: int) -> Self:
        """`reference` is one source in the bulk of the posterior."""
        carriers = Carriers.of(event, waveform, reference, reference)
        align = carriers.aligner(node_frequencies(event, n_nodes), is_face_on=True)
        return cls.of(carriers, align, event.network.arrival_times(reference).repeat(2, axis=0))
