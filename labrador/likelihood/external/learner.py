"""The integral of another library's model, which learns in each run how few calls will do.

Every saving is measured on some of the run's own sources, and is given up where it fails: LAL's
call for a sequence of frequencies, the `splitting` into harmonics, the guide's `sieve`, and doing
without a second call. Where the phase matters little, one call at a random phase is cheapest.
"""

import hashlib
import json
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from labrador.arrays import Array
from labrador.likelihood.external.integral import ExternalIntegral
from labrador.likelihood.external.memory import Memory
from labrador.likelihood.external.sieve import Sieve
from labrador.likelihood.external.splitting import Splitter
from labrador.likelihood.harmonic.filters import HarmonicFilters
from labrador.likelihood.harmonic.quadrature import Quadrature
from labrador.likelihood.hypothesis import Hypothesis
from labrador.likelihood.learning import Learner
from labrador.likelihood.timing import Spectrum
from labrador.model.external.generators import SourceModel
from labrador.model.external.waveform import External
from labrador.model.source import Binary, Source, Viewed
from labrador.storage import INTEGRALS
from labrador.weighted import Integrals, Weighted

_DENSITY = 2.0  # Of the nodes. They must follow the beats of one harmonic against another.
_TOLERANCE = 0.003  # Of ln L, in the mean, on the fewer nodes that serve a smooth quadrupole.
_TRIED, _TRIED_SEQUENCES, _CHECKED = 16, 2, 12  # Sources.
_SEQUENCE_ERROR = 0.3  # An SNR, of the difference from the waveform on a grid.
_PHASES = 8  # At which each of as many sources is called, to see how much the phase matters.
# An r.m.s. error e of ln L costs exp(e^2) in efficiency, in the draws that are made again. They are
# about this share of a run's.
_CONFIRMED = 0.6
_EXACT = 0.03  # No draw that is checked may be further off, unless each is made again.
_FIRST_BLOCKS, _MAX_BLOCKS, _CALL_COST = 8, 48, 300.0  # The last is in blocks too.
_SIEVED_ROUNDS = 4


class ExternalLearner(Learner[ExternalIntegral]):
    def __init__(
        self,
        hypothesis: Hypothesis,
        guide: Learner[Any],
        surroundings: tuple[Binary, Source, float],
        typical: Source,
        tried: Viewed,
        checkpoints: Path | None,
        rng: np.random.Generator,
    ) -> None:
        """`surroundings` are for `Quadrature.around`. The `typical` sources are the guide's."""
        event, external = hypothesis.event, hypothesis.waveform
        assert isinstance(external, External)
        self.hypothesis, self.guide, self.rng = hypothesis, guide.frozen, rng
        self.sieve, self._weights = Sieve(), list[Array]()
        self.confirms = self.was_coarse = False  # See `ExternalIntegral`, and `error`.
        data = Quadrature.around(event, external.guide, *surroundings, _DENSITY)
        is_smooth = not (external.model.has_higher_modes or external.model.further)
        filters = HarmonicFilters.for_sources(
            data, typical, _TOLERANCE, has_all_nodes=not is_smooth
        )
        own = {item.name: getattr(filters.align, item.name) for item in fields(filters.align)}
        noise = Spectrum.of(event.frequencies, event.inspiral_weights.sum(axis=0))
        own["noise"] = noise.on(filters.align.grids[0]).power
        splitter = Splitter(**own, external=external, n_phases=1, by_sequence=False)
        filters = replace(filters, align=splitter)
        subject = json.dumps([external.described(), hypothesis.prior.described()]).encode()
        subject += event.strain.tobytes() + event.inverse_psd.tobytes()
        frozen = ExternalIntegral(
            *(filters, event.network, hypothesis.prior, self.guide.sky, _FIRST_BLOCKS),
            *(self.guide.calibration, hypothesis.snr),
            hypothesis=hypothesis,
            typical=typical[len(typical) // 2 :][:1],
            memory=Memory(
                checkpoints and checkpoints / INTEGRALS, hashlib.sha256(subject).digest()
            ),
        )
        super().__init__(hypothesis, frozen)
        self.first_sky = guide.first_sky
        self._split_with(by_sequence=self._has_a_sequence(tried[:_TRIED_SEQUENCES]))
        self._choose_splitting(tried[:_TRIED])

    def _split_with(self, **changes: Any) -> None:
        filters = replace(self.frozen.filters, align=replace(self.frozen.splitter, **changes))
        self.frozen = replace(self.frozen, filters=filters)
        if not self.frozen.splitter.n_phases:  # Few of the other angles then suit the phase.
            self.frozen = replace(self.frozen, n_blocks=_MAX_BLOCKS)

    def _has_a_sequence(self, viewed: Viewed) -> bool:
        splitter, source = self.frozen.splitter, self.frozen.placed(viewed, self.rng)
        if not hasattr(splitter.external.model.generator, "on_sequence"):
            return False
        nodes, power = splitter.grids[0], np.maximum(splitter.spectrum.power, 0)
        few, whole = (splitter.external.polarizations(nodes, source, way) for way in (True, False))
        missed, size = (np.abs(x * nodes ** (7 / 6)) ** 2 @ power for x in (few - whole, whole))
        return bool(missed.sum() * self.hypothesis.snr**2 < _SEQUENCE_ERROR**2 * size.sum())

    def _errors_of(self, viewed: Viewed) -> Array:
        """Of ln L from the harmonics, for sources that are drawn with those."""
        drawn = self.frozen(viewed, self.rng)
        drawn = drawn[np.isfinite(drawn.log_integral)]
        errors = self.frozen.exactly(drawn.source) - drawn.log_likelihood
        return np.asarray(errors[np.isfinite(errors)])

    def _cost_of_harmonics(self, n_phases: int, viewed: Viewed) -> float:
        """In calls, for as much effective size as one exact integral gives."""
        self._split_with(n_phases=n_phases)
        if self._is_exact(errors := self._errors_of(viewed)):
            return n_phases
        return float((n_phases + _CONFIRMED) * np.exp(min(_CONFIRMED * np.mean(errors**2), 50)))

    def _cost_of_a_phase(self, viewed: Viewed) -> float:
        """The same, if it is drawn from its prior. That is the mean square of the integral over
        phases, in units of the squared mean."""
        self._split_with(n_phases=0)
        count = len(viewed)
        shares = (np.arange(_PHASES) + self.rng.random((count, 1))) / _PHASES
        called = self.frozen.placed(viewed[np.arange(count).repeat(_PHASES)], self.rng)
        called = replace(called, phase=self.frozen.prior.angle_at("phase", shares.ravel()))
        logs = self.frozen(called, self.rng).log_integral.reshape(count, _PHASES)
        logs = logs[np.isfinite(logs).any(axis=1)]
        return float(_PHASES * np.sum(softmax(logs, axis=1) ** 2) / max(len(logs), 1))

    def _is_exact(self, errors: Array) -> bool:
        """A user's own model may depend on the distance in any way."""
        is_known = not isinstance(self.frozen.splitter.external.model.generator, SourceModel)
        return not len(errors) or bool(is_known and np.abs(errors).max() < _EXACT / 2)

    def _choose_splitting(self, viewed: Viewed) -> None:
        """The cheapest for these sources. One that cannot be is not tried."""
        costs = {1: self._cost_of_harmonics(1, viewed)}
        if costs[1] > 1 + 1.2 * _CONFIRMED:
            costs[0] = self._cost_of_a_phase(viewed[:_PHASES])
        for count in (2, 4):
            if count <= len(self.frozen.splitter.grids) and count + _CONFIRMED < min(
                costs.values()
            ):
                costs[count] = self._cost_of_harmonics(count, viewed)
        self._split_with(n_phases=(best := min(costs, key=costs.__getitem__)))
        is_exact = costs[best] == best if best else self._is_exact(self._errors_of(viewed))
        self.confirms = self.was_coarse or not is_exact

    def _blocks_for(self, variance: float) -> int:
        least = _FIRST_BLOCKS if self.frozen.splitter.n_phases else _MAX_BLOCKS
        return int(np.clip(np.rint(np.sqrt(_CALL_COST * variance)), least, _MAX_BLOCKS))

    def is_near_an_end(self, source: Source) -> Array:
        """For a few of them."""
        return super().is_near_an_end(source[:: len(source) // _CHECKED + 1])

    def recording(self, parameters: Viewed, rng: np.random.Generator) -> Integrals:
        """It keeps their `log_integrals`: the model's, and the guide's."""
        integrals = super().recording(parameters, rng)
        self.log_integrals = integrals.log_integral, self.guide(parameters, rng).log_integral
        return integrals

    def learn(self, log_weight: Array) -> None:
        super().learn(log_weight)
        if (is_finite := np.isfinite(log_weight)).any():
            own, guided = (x[is_finite] for x in self.log_integrals)
            relative = log_weight[is_finite] - logsumexp(log_weight) + np.log(len(log_weight))
            self._weights.append(np.array([relative - own + guided, np.exp(relative)]))
            self.sieve = Sieve.fit(*np.hstack(self._weights[-_SIEVED_ROUNDS:]))

    def __call__(
        self, parameters: Viewed, rng: np.random.Generator, log_typical: Array | float = -np.inf
    ) -> Integrals:
        drawn = self.guide(parameters, rng)
        chance = self.sieve.chance(np.nan_to_num(drawn.log_integral - log_typical))
        is_called = rng.random(len(chance)) < chance
        is_called[chance.argmax()], chance[chance.argmax()] = True, 1.0
        rows = np.flatnonzero(is_called)
        among_called = (log_typical + np.log(chance / chance.mean()))[rows]
        own = replace(self.frozen, confirms=self.confirms)(parameters[rows], rng, among_called)
        own.log_integral[:] -= np.log(chance[rows])
        # Each of the others is given a row that has no weight.
        every = own[np.maximum(np.cumsum(is_called) - 1, 0)]
        log_integral = np.where(is_called, every.log_integral, -np.inf)
        has_failed = every.has_failed & is_called
        return replace(
            every, log_integral=log_integral, has_failed=has_failed, is_spared=~is_called
        )

    def tune(self, weighted: Weighted, best: Viewed, finer: bool = False) -> None:
        self.was_coarse |= finer
        viewed = weighted.representatives(_TRIED).source.viewed
        self._choose_splitting(viewed[self.rng.permutation(len(viewed))])

    def error(self, weighted: Weighted) -> tuple[float, bool]:
        if self.confirms:
            return 0.0, False
        few = weighted.representatives(_CHECKED)
        error = float(np.abs(self.frozen.exactly(few.source) - few.log_likelihood).max())
        return error, error > _EXACT
