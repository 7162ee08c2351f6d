"""The paper's inferences: on its injections, on one of them in full, and on each event."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from labrador.analysis.derived import with_derived
from labrador.analysis.pipeline import analyse, solve
from labrador.analysis.result import Result, standard_parameters
from labrador.errors import InputError
from labrador.neural.features.extraction import extract_features
from labrador.report.files import read_result, write_result
from labrador.sampler.detection import DETECTION_THRESHOLD
from labrador.sampler.problem import Problem
from labrador.settings import Settings
from labrador.validation.calibration import rank_injection
from labrador.validation.efficiency import measure_injection
from labrador.validation.injections import Injection, draw_injection, injection_generator
from replication.events import EXAMPLES
from replication.plan import LOST, OUTCOME, Build
from replication.staging import SIMULATED, UNKNOWN, loss_of, origin_of, staged_event

_EVENT_N_EFF, _INJECTION_N_EFF, _AMORTIZED_DRAWS = 1000, 3000, 5000


def measure_efficiencies(build: Build, model: str, path: Path) -> None:
    loaded, profile = build.model(model), build.plan.profile
    rows = [
        measure_injection(loaded, profile.injections.seed, profile.draws, index)
        for index in build.efficiency_parts(model)[path]
    ]
    build.write(path, {"rows": rows})


def measure_ranks(build: Build, model: str) -> None:
    loaded, settings = build.model(model), build.plan.injections_of(model)
    rows = [rank_injection(loaded, settings.seed, index) for index in range(settings.pp_count)]
    build.write(build.ranks(model), {"rows": rows})


@threadpool_limits.wrap(1)
def injection_at(build: Build, model: str, index: int) -> Injection:
    rng = injection_generator(build.plan.profile.injections.seed, index)
    return draw_injection(build.model(model), rng)


def median_row(rows: list[dict[str, Any]], prefers_faint: bool) -> dict[str, Any]:
    """Of the injections' efficiencies; or the faintest of that one and its two neighbours."""
    ranked, middle = sorted(rows, key=lambda row: row["efficiency"]), len(rows) // 2
    near = ranked[max(middle - 1, 0) : middle + 2] if prefers_faint else [ranked[middle]]
    return min(near, key=lambda row: math.hypot(*row["snr"]))


def _median_injection(build: Build, model: str) -> Injection:
    # The marginalized likelihood of a signal of SNR 40 takes over ten times as long as a usual one.
    row = median_row(build.efficiencies(model), build.plan.profile.nested.marginalize)
    return injection_at(build, model, row["index"])


def _infer(build: Build, name: str, model: str, folder: Path, **choices: Any) -> Result:
    """Every method has the prior of the event's model, as in the paper."""
    loaded, checkpoints = build.model(model), build / Path("checkpoints", name)
    paper: dict[str, Any] = {"waveform": "IMRPhenomXAS", "prior": "paper", "q_min": 0.1}
    options = Settings(
        seed=0, chirp_mass_range=loaded.config.proposal.chirp_mass, **paper | choices
    )
    if name in EXAMPLES:
        injection = _median_injection(build, model)
        problem = Problem(injection.event, [injection.trigger], [loaded], options, checkpoints)
        result = with_derived(solve(problem))
    else:
        (hint,) = (event.chirp_mass for event in build.plan.events if event.name == name)
        options = replace(options, chirp_mass=hint)
        result = analyse(staged_event(build, name), [loaded], options, checkpoints)
    write_result(result, build / folder / options.method, plots=False)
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


def infer_learnt(build: Build, name: str, model: str) -> None:
    """An event that cannot be analysed is recorded as such, and stops nothing."""
    draws, folder = build.plan.profile.draws, build.learnt(name, model)
    is_event = name not in EXAMPLES
    outcome: dict[str, Any] = {"origin": origin_of(build, name) if is_event else SIMULATED}
    outcome["has_data"] = False
    if is_event and (loss := loss_of(build, name)):
        outcome[LOST] = loss
    infer = partial(_infer, build, name, model, folder)
    try:
        if is_event:
            staged_event(build, name)
        outcome["has_data"] = True
        infer(method="amortized", n_eff=min(_AMORTIZED_DRAWS, draws))
        n_eff = _EVENT_N_EFF if is_event else _INJECTION_N_EFF
        result = infer(method="reweighted", n_eff=n_eff, max_draws=draws)
        outcome["has_signal"] = result.summary["detection_statistic"] >= DETECTION_THRESHOLD
    except InputError as error:
        outcome["refused"] = str(error)
    build.write(folder / OUTCOME, outcome)


def infer_nested(build: Build, name: str) -> None:
    profile, model, outcome = build.plan.profile, build.plan.models_for(name)[0], dict[str, Any]()
    learnt = build.read(build.learnt(name, model) / OUTCOME)
    try:
        if LOST in learnt:
            outcome[LOST] = learnt[LOST]
            raise InputError(learnt[LOST])
        # A toy model misses any signal, which says nothing about the data.
        if not (learnt.get("has_signal") or profile.is_toy or name in EXAMPLES):
            raise InputError(learnt.get("refused", "no signal was found"))
        settings = profile.nested.model_dump()
        settings["max_draws"] = settings.pop("max_calls")
        _infer(build, name, model, build.nested(name), method="nested", **settings)
    except InputError as error:
        outcome["refused"] = str(error)
    if name in EXAMPLES:
        injection = _median_injection(build, model)
        truth = standard_parameters(injection.source, injection.event.gps)
        outcome["truth"] = {key: float(values[0]) for key, values in truth.items()}
        outcome["amortized_seconds"] = _amortized_seconds(build, injection)
    build.write(build.nested(name) / OUTCOME, outcome)


@dataclass(frozen=True)
class Analysed:
    name: str
    masses: str
    outcome: dict[str, Any]
    results: dict[str, Result]  # By method, of those that ran.
    learnt_loss: str | None = None  # Why the model's results are missing, if a job failed for good.
    nested_loss: str | None = None

    @property
    def efficiency(self) -> float:
        """An event that was refused has none."""
        result = self.results.get("reweighted")
        return float(result.summary["efficiency"]) if result else 0.0


def analysed(build: Build, name: str, model: str) -> Analysed:
    learnt, nested = build.learnt(name, model), build.nested(name)
    first, second = build.read(learnt / OUTCOME), build.read(nested / OUTCOME)
    outcome = {"origin": UNKNOWN, "has_data": False} | second | first
    if LOST in outcome:
        outcome["refused"] = outcome[LOST]
    folders = [learnt / "amortized", learnt / "reweighted", nested / "nested"]
    results = {at.name: read_result(build / at) for at in folders if (build / at).is_dir()}
    masses = model.removeprefix("paper-")
    return Analysed(name, masses, outcome, results, first.get(LOST), second.get(LOST))


def planned_events(build: Build, models: Mapping[str, str]) -> list[Analysed]:
    """Those that one of `models`, by masses, analysed. The most efficient come first."""
    events = [
        analysed(build, event.name, models[event.masses])
        for event in build.plan.events
        if event.masses in models
    ]
    return sorted(events, key=lambda event: -event.efficiency)


def with_data(events: list[Analysed]) -> list[Analysed]:
    """The paper's set is of those that have data from both detectors."""
    return [event for event in events if event.outcome["has_data"]]
