"""A model's harmonics, roughly, from few calls of it.

To integrate over the orbital phase takes the harmonics h_m of h = sum_m exp(i m phase) h_m. Calls
at K evenly spaced phases give the sums of those whose m are equal modulo K. Within such a sum, the
higher harmonics are fitted by the guide's, each with a slowly varying complex factor. All the rest
goes to m = 2 or m = 1: some models have a part of m = 1 that chirps as the quadrupole does. So the
result is the model's own at the phases that were called, and near it elsewhere. `integral` corrects
what is left.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.carriers import Aligner
from labrador.model.external.waveform import External
from labrador.model.phasors import unwind
from labrador.model.source import Source

# Terms in ln f of the factors: for each polarization of the quadrupole, and for any other harmonic.
# With one call, more for those would take up the quadrupole's own errors.
_QUADRUPOLE_TERMS, _TERMS_FOR_EACH_CALL = 5, 2
_RIDGE = 1e-4  # Of each term's own squared norm. It only keeps the equations solvable.
_NOT_ZERO = 1e-20  # A first ratio of zero would mark a failure.


@dataclass(frozen=True)
class Splitter(Aligner):
    """Its `waveform` is the guide. If that has several harmonics, they have the same nodes."""

    external: External
    noise: Array  # What turns a squared ratio at each node into a squared SNR.
    n_phases: int  # K. With none, the whole of one call stands for the quadrupole.
    by_sequence: bool

    @cached_property
    def quadrupole(self) -> Self:
        """For the offsets, which one call gives well enough."""
        return replace(self, n_phases=0)

    @cached_property
    def _powers(self) -> Array:
        """Of ln f, in its standard deviations over the signal. They level off beyond that."""
        logs, power = np.log(self.grids[0]), self.spectrum.power
        logs = logs - power @ logs
        scaled = np.tanh(logs / (3 * np.sqrt(power @ logs**2)))
        return np.asarray(scaled ** np.arange(_QUADRUPOLE_TERMS)[:, None])

    def _fitted(self, whole: Array, quadrupole: Array, others: Array) -> Array:
        """The parts of `whole` that go as each of the `others`. Each is (polarizations, nodes)."""
        own = np.eye(2)[:, None, :, None] * (self._powers[:, None] * quadrupole)
        theirs = self._powers[: _TERMS_FOR_EACH_CALL * self.n_phases, None] * others[:, None]
        terms = np.concatenate([x.reshape(-1, whole.size) for x in (own, theirs)])
        weighted = terms.conj() * np.tile(self.noise, 2)
        gram = weighted @ terms.T
        gram += np.diag(_RIDGE * np.diag(gram) + 1e-12 * np.trace(gram) + 1e-300)
        factors = np.linalg.solve(gram, weighted @ whole.ravel())[2 * _QUADRUPOLE_TERMS :]
        return np.asarray(np.einsum("mt,mtpf->mpf", factors.reshape(len(others), -1), theirs))

    def __call__(self, source: Source) -> tuple[Array, Array]:
        nodes, orders, count = self.grids[0], self.waveform.orders, max(self.n_phases, 1)
        phases = source.phase[:, None] + 2 * np.pi * np.arange(count) / count
        called = replace(source[np.repeat(np.arange(len(source)), count)], phase=phases.ravel())
        strain = self.external.polarizations(nodes, called, self.by_sequence)
        strain = strain.reshape(len(source), count, 2, len(nodes))
        is_made = np.abs(strain).max(axis=(2, 3)).min(axis=1) > 0
        lowest = orders[:count]
        turns = np.exp(-1j * np.multiply.outer(lowest, phases)) / count
        sums = np.einsum("mnk,nkpf->mnpf", turns, strain)
        offsets = self.spectrum.offsets(sums[0], self.inverse_carriers[0])
        # All are taken over the quadrupole's carrier at first.
        sums = unwind(sums * self.inverse_carriers[0], -2 * np.pi * offsets[:, None, None] * nodes)
        parts = np.zeros((len(orders), *sums.shape[1:]), np.complex128)
        parts[:count] = sums
        changes = (self.inverse_carriers[0] / np.array(self.inverse_carriers))[:, None, None]
        if 0 < self.n_phases < len(orders):
            guide = np.array(np.split(super().__call__(source)[0], len(orders), axis=2)) * changes
            for own, m in enumerate(lowest):
                rest = [k for k in range(count, len(orders)) if (orders[k] - m) % count == 0]
                for row in np.flatnonzero(is_made):
                    fitted = self._fitted(parts[own, row], guide[0, row], guide[rest, row])
                    parts[own, row] -= fitted.sum(axis=0)
                    back = np.exp(1j * (m - np.take(orders, rest)) * source.phase[row])
                    parts[rest, row] = fitted * back[:, None, None]
        ratios = np.concatenate(parts / changes, axis=2) + _NOT_ZERO
        return ratios * is_made[:, None, None], offsets * is_made
