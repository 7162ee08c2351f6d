"""A sampler's draws, the checks of them, and the result that they make."""

import importlib.metadata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from labrador.analysis import checks, departure, external
from labrador.analysis.coherence import Coherence, own_fit
from labrador.analysis.influence import Influence
from labrador.analysis.residual import Residual
from labrador.analysis.result import Fit, Result, standard_parameters
from labrador.likelihood.diagnostics.diagnosis import diagnose
from labrador.likelihood.full_grid import signal_snrs
from labrador.model.source import Source
from labrador.sampler.problem import Outcome, Problem
from labrador.strain.envelope import conventions_described
from labrador.strain.higher_modes import HigherModes
from labrador.strain.observation import Observation
from labrador.trust.check import Finding, verdict
from labrador.weights import evenly_weighted_rows

_LIBRARIES = ("labrador", "lalsuite", "numpy", "scipy")
_NESTED_LIBRARIES = ("cogwheel-pe", "nautilus-sampler")
_TYPICAL_SOURCES = 24  # Whose higher modes must fit in the data.
_BAND_SOURCES = 59  # The third waveform from either end then bounds the central 90%.


@dataclass(frozen=True)
class Solution:
    problem: Problem
    outcome: Outcome

    @cached_property
    def statistic(self) -> float:
        return self.problem.detection.statistic(self.outcome.judged)

    @property
    def has_signal(self) -> bool:
        return self.problem.detection.is_signal(self.statistic)

    @cached_property
    def residual(self) -> Residual:
        return Residual.of(self.problem.event, self.problem.waveform, self.outcome.judged.best)

    def _equally_weighted(self, count: int) -> Source:
        rows = evenly_weighted_rows(self.outcome.columns["weight"], count)
        return self.problem.waveform.physical(self.outcome.source[rows])

    @cached_property
    def typical(self) -> Source:
        return self._equally_weighted(_TYPICAL_SOURCES)

    @cached_property
    def higher_modes(self) -> HigherModes:
        return HigherModes.of(self.problem.event, self.problem.waveform, self.typical)

    def _generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.problem.settings.seed or 0, purpose])

    @cached_property
    def coherence(self) -> Coherence | None:
        problem, best = self.problem, self.outcome.judged.best
        if len(problem.event.detectors) < 2 or not self.has_signal:
            return None
        fitted = problem.waveform, best.binary, self.residual.model
        return Coherence.of(problem.event, *fitted, problem.prior, self._generator(1))

    @property
    def is_offset(self) -> bool:
        """If so, what looks like a glitch in the residual is the signal."""
        return bool(self.coherence and self.coherence.offset)

    def with_signal_restored(self, observation: Observation) -> Observation | None:
        """The data before any glitch was inpainted, if one was the signal in a late detector."""
        event, coherence = self.problem.event, self.coherence
        if not (coherence and event.holes and observation.with_glitches):
            return None
        whole = observation.with_glitches().only(event.detectors)
        whole = whole.within(event.frequencies[0], event.frequencies[-1])
        best = replace(self.outcome.judged.best, calibration=None)
        model = self.problem.waveform.detector_strain(whole.frequencies, whole.network, best)[0]
        template = model[event.detectors.index(coherence.loudest)]
        for row, name in enumerate(event.detectors):
            own = own_fit(whole, row, template, model[row])
            time = best.time[0] + own.lag
            if own.is_offset and any(d == name and a < time < b for d, a, b in event.holes):
                return replace(observation, shortest=whole, with_lead=None)
        return None

    def against_the_data(self) -> tuple[list[Finding], dict[str, Any]]:
        """Whether the signal is one of the model's, in every detector; and the statistics."""
        if not self.has_signal:
            return [], {}
        problem, residual, coherence = self.problem, self.residual, self.coherence
        chance = departure.band_chance(problem.event, residual.model, residual.variances)
        findings = (coherence.findings() if coherence else []) + departure.check_bands(chance)
        figures = {"departure_chance": chance, **(coherence.described() if coherence else {})}
        doubts, odds = departure.check_eccentricity(
            problem, self.outcome.judged, self._generator(2)
        )
        return findings + doubts, figures | odds

    def _summary(self, further: Sequence[Finding]) -> dict[str, Any]:
        problem, outcome = self.problem, self.outcome
        event, settings, trigger = problem.event, problem.settings, problem.triggers[0]
        signal = self.residual.model if self.has_signal else None
        of_waveform, extras = diagnose(event, problem.waveform, outcome.judged, signal)
        of_model, calls = external.described(settings)
        findings = [
            *(finding for finding in event.findings if finding.disqualifies),
            *further,
            *checks.check_signal(outcome.judged, self.statistic, trigger),
            *outcome.findings,
            *checks.check_edges(problem, outcome),
            *self.residual.findings(Influence(event, problem.waveform, outcome.judged)),
            *self.higher_modes.findings(event),
            *of_waveform,
            *of_model,
            *(finding for finding in event.findings if not finding.disqualifies),
        ]
        if event.calibration:
            priors = event.calibration.described(event.detectors)
            extras["calibration"] = {
                "convention": conventions_described(priors, settings.calibration_convention),
                "detectors": priors,
            }
        libraries = _LIBRARIES + _NESTED_LIBRARIES * (settings.method == "nested")
        matched, optimal = signal_snrs(event, self.residual.model)
        return {
            "name": f"GPS {event.gps:.2f}",
            "method": settings.method,
            "detectors": list(event.detectors),
            "gps": event.gps,
            **outcome.figures,
            "log_noise_evidence": -float(np.sum(event.measure * np.abs(event.strain) ** 2)) / 2,
            "detection_statistic": self.statistic,
            **verdict(findings),
            "snr": dict(zip(event.detectors, matched.tolist(), strict=True)),
            "optimal_snr": dict(zip(event.detectors, optimal.tolist(), strict=True)),
            "trigger": {"chirp_mass": trigger.chirp_mass, "snr": trigger.snr},
            "band": event.frequencies[[0, -1]].tolist(),
            "bands": event.bands,
            "duration": settings.duration or 1 / event.resolution,
            "noise_drift": event.drift,
            "inpainted": [
                [name, event.gps + start, event.gps + end] for name, start, end in event.holes
            ],
            "waveform": problem.waveform.described(),
            **calls,
            **extras,
            "model": outcome.figures.get("model"),
            "prior": problem.prior.described(),
            "seed": settings.seed,
            "settings": settings.described(),
            "inputs": {},
            "versions": {name: importlib.metadata.version(name) for name in libraries},
        }

    def result(self, further: Sequence[Finding] = ()) -> Result:
        event, waveform, prior = self.problem.event, self.problem.waveform, self.problem.prior
        source, weight = waveform.physical(self.outcome.source), self.outcome.columns["weight"]
        samples = self.outcome.columns | standard_parameters(
            source, event.gps, waveform.reference_frequency, event.detectors
        )
        # The likelihood holds the Earth still, and the sidereal time of a sample does not.
        if prior.sky:
            samples["ra"], samples["dec"] = (np.full(len(weight), angle) for angle in prior.sky)
        drawn = self._equally_weighted(_BAND_SOURCES)
        fit = Fit(event, waveform, self.outcome.judged.best, self.residual.model, drawn)
        return Result(samples, self._summary(further), fit=fit)
