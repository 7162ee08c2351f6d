"""The paper's inferences: on its injections, on one of them in full, and on each event."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from labrador.analysis.derived import with_derived
from labrador.analysis.pipeline import analyse, solve
from labrador.analysis.result import Result, standard_parameters
from labrador.errors import InputError
from labrador.neural.features.extraction import extract_features
from labrador.report.files import read_result, write_result
from labrador.samplers.detection import DETECTION_THRESHOLD
from labrador.samplers.problem import Problem
from labrador.settings import Settings
from labrador.validation.calibration import rank_injection
from labrador.validation.efficiency import measure_injection
from labrador.validation.injections import Injection, draw_injection, injection_generator
from replication.plan import INJECTION, Build
from replication.staging import SIMULATED, origin_of, staged_event

OUTCOME = "outcome.json"
INJECTION_MASSES = "low-mass"

_EVENT_N_EFF, _INJECTION_N_EFF, _AMORTIZED_DRAWS = 1000, 3000, 5000


def measure_efficiencies(build: Build, masses: str, path: Path) -> None:
    model, profile = build.model(masses), build.plan.profile
    rows = [
        measure_injection(model, profile.injections.seed, profile.draws, index)
        for index in build.efficiency_parts(masses)[path]
    ]
    build.write(path, {"rows": rows})


def measure_ranks(build: Build, masses: str) -> None:
    model, settings = build.model(masses), build.plan.profile.injections
    rows = [rank_injection(model, settings.seed, index) for index in range(settings.pp_count)]
    build.write(build.ranks(masses), {"rows": rows})


@threadpool_limits.wrap(1)
def injection_at(build: Build, masses: str, index: int) -> Injection:
    rng = injection_generator(build.plan.profile.injections.seed, index)
    return draw_injection(build.model(masses), rng)


def _median_injection(build: Build) -> Injection:
    rows = sorted(build.efficiencies(INJECTION_MASSES), key=lambda row: row["efficiency"])
    return injection_at(build, INJECTION_MASSES, rows[len(rows) // 2]["index"])


def masses_of(build: Build, name: str) -> str:
    return {event.name: event.masses for event in build.plan.events}.get(name, INJECTION_MASSES)


def _infer(build: Build, name: str, part: Literal["learnt", "nested"], **choices: Any) -> Result:
    """Every method has the prior of the event's model, as in the paper."""
    model = build.model(masses_of(build, name))
    options = Settings(seed=0, chirp_mass_range=model.config.proposal.chirp_mass, **choices)
    folder, checkpoints = build / build.results(name, part), build / Path("checkpoints", name)
    if name == INJECTION:
        injection = _median_injection(build)
        problem = Problem(injection.event, [injection.trigger], [model], options, checkpoints)
        result = with_derived(solve(problem))
    else:
        (hint,) = (event.chirp_mass for event in build.plan.events if event.name == name)
        options = replace(options, chirp_mass=hint)
        result = analyse(staged_event(build, name), [model], options, checkpoints)
    write_result(result, folder / options.method, plots=False)
    return result


@threadpool_limits.wrap(1)
def _amortized_seconds(build: Build, injection: Injection) -> float:
    """From a trigger to as many samples as the nested run gives."""
    model, rng = injection.posterior.model, np.random.default_rng(0)
    seconds = []
    for _ in range(4):  # The first pays for loading.
        started = time.perf_counter()
        extract_features(
            injection.event, injection.trigger, model.representation, model.compression
        )
        injection.posterior.draw(build.plan.profile.nested.n_eff, rng)
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds[1:]))


def infer_learnt(build: Build, name: str) -> None:
    """An event that cannot be analysed is recorded as such, and stops nothing."""
    draws, outcome = build.plan.profile.draws, dict[str, Any]()
    outcome["origin"] = SIMULATED if name == INJECTION else origin_of(build, name)
    outcome["has_data"] = False
    try:
        if name != INJECTION:
            staged_event(build, name)
        outcome["has_data"] = True
        _infer(build, name, "learnt", method="amortized", n_eff=min(_AMORTIZED_DRAWS, draws))
        n_eff = _INJECTION_N_EFF if name == INJECTION else _EVENT_N_EFF
        result = _infer(build, name, "learnt", method="reweighted", n_eff=n_eff, max_draws=draws)
        outcome["has_signal"] = result.summary["detection_statistic"] >= DETECTION_THRESHOLD
    except InputError as error:
        outcome["refused"] = str(error)
    build.write(build.results(name, "learnt") / OUTCOME, outcome)


def infer_nested(build: Build, name: str) -> None:
    profile, outcome = build.plan.profile, dict[str, Any]()
    learnt = build.read(build.results(name, "learnt") / OUTCOME)
    try:
        # A toy model misses any signal, which says nothing about the data.
        if not (learnt.get("has_signal") or profile.is_toy or name == INJECTION):
            raise InputError(learnt.get("refused", "no signal was found"))
        settings = profile.nested.model_dump()
        settings["max_draws"] = settings.pop("max_calls")
        _infer(build, name, "nested", method="nested", **settings)
    except InputError as error:
        outcome["refused"] = str(error)
    if name == INJECTION:
        injection = _median_injection(build)
        truth = standard_parameters(injection.source, injection.event.gps)
        outcome["truth"] = {key: float(values[0]) for key, values in truth.items()}
        outcome["amortized_seconds"] = _amortized_seconds(build, injection)
    build.write(build.results(name, "nested") / OUTCOME, outcome)


@dataclass(frozen=True)
class Analysed:
    name: str
    masses: str
    outcome: dict[str, Any]
    results: dict[str, Result]  # By method, of those that ran.

    @property
    def efficiency(self) -> float:
        """An event that was refused has none."""
        result = self.results.get("reweighted")
        return float(result.summary["efficiency"]) if result else 0.0


def analysed(build: Build, name: str) -> Analysed:
    learnt, nested = build.results(name, "learnt"), build.results(name, "nested")
    folders = [learnt / "amortized", learnt / "reweighted", nested / "nested"]
    return Analysed(
        name,
        masses_of(build, name),
        build.read(nested / OUTCOME) | build.read(learnt / OUTCOME),
        {at.name: read_result(build / at) for at in folders if (build / at).is_dir()},
    )


def planned_events(build: Build) -> list[Analysed]:
    """The most efficient first."""
    events = [analysed(build, event.name) for event in build.plan.events]
    return sorted(events, key=lambda event: -event.efficiency)


def with_data(events: list[Analysed]) -> list[Analysed]:
    """The paper's set is of those that have data from both detectors."""
    if not (usable := [event for event in events if event.outcome["has_data"]]):
        raise InputError(
            f"no event has usable data; {events[0].name}: {events[0].outcome['refused']}"
        )
    return usable
