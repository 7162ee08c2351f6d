"""What an analysis needs only for another library's model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from labrador.priors.domain import cuts_described
from labrador.progress import Timed
from labrador.sampler.problem import Problem
from labrador.settings import Settings
from labrador.trust.check import Finding
from labrador.trust.signal_model import MODEL_DOMAIN

if TYPE_CHECKING:
    from labrador.analysis.solution import Solution


@contextmanager
def called_on(cores: int, settings: Settings) -> Iterator[None]:
    """See `calls.calling`."""
    if not settings.external:
        yield
        return
    from labrador.model.external.calls import calling

    with calling(settings.external.generator, cores):
        yield


def with_grid(problem: Problem, guided: "Solution") -> Problem:
    """With the start and the sample rate that the sources of its guide's fit call for. It will be
    long, and so logs its progress."""
    waveform: Any = problem.waveform
    sources, low = guided.typical, float(problem.event.frequencies[0])
    start = guided.higher_modes.start_for(low) if guided.has_signal else low
    lightest = float((sources.mass_1 + sources.mass_2).min())
    model = waveform.for_data(problem.event.frequencies, start, lightest)
    return replace(problem, model=model, progress=Timed(problem.progress, model.name))


def described(settings: Settings) -> tuple[list[Finding], dict[str, int]]:
    """What a result has to say of its model; and the calls so far, for its summary."""
    if not (model := settings.external):
        return [], {}
    from labrador.model.external.calls import calls_so_far

    cuts = cuts_described(model)
    found = MODEL_DOMAIN.found(f"the prior is cut to the domain of {model.name}: {cuts}")
    return [found] * bool(cuts), {"waveform_calls": calls_so_far()}
