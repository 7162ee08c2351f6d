"""One event from start to end: trigger, draws, checks."""

import time
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from labrador.analysis.checks import needs_heavier_prior
from labrador.analysis.choosing import Choice, first_choice
from labrador.analysis.derived import with_derived
from labrador.analysis.external import with_grid
from labrador.analysis.nearby import with_better_time
from labrador.analysis.posing import pose
from labrador.analysis.result import Result
from labrador.analysis.solution import Solution
from labrador.model.limits import CHIRP_MASS_MAX, WIDE_RANGES
from labrador.progress import Listener, silent
from labrador.sampler.problem import Problem
from labrador.settings import AUTO, Settings
from labrador.strain.glitches import inpaint
from labrador.strain.observation import Observation
from labrador.trust.prior import WIDENED_IN_CHIRP_MASS

if TYPE_CHECKING:
    from labrador.neural.model.bundle import Model

# Each is imported only when it is asked for.
_METHODS = {
    "amortized": "labrador.neural.methods.drawing:amortized",
    "reweighted": "labrador.neural.methods.drawing:reweighted",
    "refined": "labrador.sampler.method:refined",
    "nested": "labrador.nested.method:nested",
}


def _solve(problem: Problem) -> Solution:
    method = resolve_name(_METHODS[problem.settings.method])
    return Solution(problem, method(problem, np.random.default_rng(problem.settings.seed)))


@threadpool_limits.wrap(1)  # The products are too small to share, and a seed then repeats exactly.
def solve(problem: Problem) -> Result:
    """From a trigger to the samples, for data that are known to hold a signal of the model."""
    started = time.perf_counter()
    result = _solve(problem).result()
    return replace(result, summary=result.summary | {"seconds": time.perf_counter() - started})


def _quickly(problem: Problem) -> Problem:
    """`nested` and another library's model are too slow to do twice, so a short run of `refined`
    with a built-in waveform finds what they need to know of the data."""
    if problem.settings.external:
        return problem.guide.pilot
    return problem.pilot if problem.settings.method == "nested" else problem


def _with_chosen_waveform(problem: Problem) -> tuple[Problem, Solution, Choice | None]:
    """If the posterior under the first choice calls for the other, that one is taken."""
    if problem.settings.waveform != AUTO:
        return problem, _solve(_quickly(problem)), None

    def under(choice: Choice) -> tuple[Problem, Solution, Choice]:
        chosen = replace(problem, settings=problem.settings.with_tides(choice.has_tides))
        return chosen, _solve(_quickly(chosen)), choice

    chosen, solution, choice = under(first_choice(problem))
    if problem.settings.tides is None and solution.has_signal:
        second = Choice.of_posterior(chosen, solution.outcome)
        if second.has_tides != choice.has_tides:
            return under(second)
    return chosen, solution, choice


@threadpool_limits.wrap(1)
def fitted(
    observation: Observation,
    models: "list[Model]",
    settings: Settings,
    checkpoints: Path | None = None,
    progress: Listener = silent,
) -> tuple[Solution, Choice | None]:
    """All is redone if the first fit shows that the default prior is too light, that the higher
    modes need more of the data, or that the signal had hidden a glitch."""
    if settings.chirp_mass is None and observation.chirp_mass:
        hint = float(np.clip(observation.chirp_mass, *settings.default_ranges.chirp_mass))
        settings = replace(settings, chirp_mass=hint)

    def posed(observed: Observation, chosen: Settings) -> Problem:
        progress("Searching", 0)
        return replace(pose(observed, models, chosen, checkpoints), progress=progress)

    problem, solution, choice = _with_chosen_waveform(posed(observation, settings))
    if solution.has_signal and needs_heavier_prior(problem, solution.outcome):
        masses = WIDE_RANGES.chirp_mass[0], CHIRP_MASS_MAX
        problem = replace(problem, settings=replace(problem.settings, chirp_mass_range=masses))
        solution = _solve(_quickly(problem))
    if solution.has_signal and settings.duration:
        observation.check_duration(settings.duration, float(np.median(solution.typical.chirp_mass)))
    if solution.has_signal and not (modes := solution.higher_modes).are_held(problem.event):
        if settings.duration:
            modes.check_duration(problem.event, settings.duration)
        roomier = modes.given_room(observation, 1 / problem.event.resolution)
        solution = _solve(_quickly(problem := posed(roomier, problem.settings)))
    if restored := solution.with_signal_restored(observation):
        problem = posed(restored, problem.settings)
    elif not solution.is_offset and (holes := solution.residual.removable()):
        problem = posed(Observation(inpaint(problem.event, holes)), problem.settings)
    if problem.settings.external:
        problem = with_grid(problem, solution)
    return solution if problem is solution.problem else _solve(problem), choice


@threadpool_limits.wrap(1)
def analyse(
    observation: Observation,
    models: "list[Model]",
    settings: Settings,
    checkpoints: Path | None = None,
    progress: Listener = silent,
) -> Result:
    """The fit, with every check of it and the derived parameters."""
    started = time.perf_counter()
    solution, choice = fitted(observation, models, settings, checkpoints, progress)
    settings = replace(settings, chirp_mass=solution.problem.settings.chirp_mass)
    progress("Checking", 0)
    findings, figures = solution.against_the_data()
    if solution.problem.settings.chirp_mass_range != settings.chirp_mass_range:
        message = f"to hold the posterior, the prior's chirp mass was raised to {CHIRP_MASS_MAX:g}"
        findings.append(WIDENED_IN_CHIRP_MASS.found(message))
    result = with_derived(solution.result(findings))
    if not solution.is_offset:
        result = with_better_time(result, observation, settings.chirp_mass)
    known = {
        "name": observation.name or result.summary["name"],
        "waveform": result.summary["waveform"]
        | ({"chosen_because": choice.reason} if choice else {}),
        "checks": figures,
        "settings": settings.described(),
        "inputs": observation.inputs,
        "seconds": time.perf_counter() - started,
    }
    return replace(result, summary=result.summary | known)
