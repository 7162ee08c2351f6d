"""What every method is given, and what it gives back."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.likelihood.hypothesis import Hypothesis
from labrador.model.prior import Prior
from labrador.model.source import Source
from labrador.model.waveform import Waveform
from labrador.progress import Listener, silent
from labrador.sampler.detection import Detection
from labrador.sampler.findings import check_weights
from labrador.sampler.tuning import Tuning
from labrador.search.triggers import Trigger
from labrador.settings import Settings
from labrador.strain.event import Event
from labrador.trust.check import Finding
from labrador.weighted import Weighted
from labrador.weights import normalized, pareto_k

if TYPE_CHECKING:
    from labrador.neural.model.bundle import Model

_PILOT_SIZE, _PILOT_DRAWS = 200, 20_000


@dataclass(frozen=True)
class Problem:
    event: Event  # As it will be analysed.
    triggers: list[Trigger]  # The likeliest first.
    models: "list[Model]"  # For `amortized` and `reweighted` alone.
    settings: Settings
    checkpoints: Path | None = None  # A folder.
    progress: Listener = silent
    tuning: Tuning = field(default_factory=Tuning)
    model: Waveform | None = None  # In place of that of the settings.
    # If it leads to another problem: with a `Prior.for_a_guide`, or with a `Prior.relaxed`.
    role: Literal["final", "guide", "plain"] = "final"

    @cached_property
    def waveform(self) -> Waveform:
        return self.model or self.settings.signal_model

    @cached_property
    def prior(self) -> Prior:
        prior = self.settings.prior_around(self.event.gps)
        return {"final": prior, "guide": prior.for_a_guide, "plain": prior.relaxed}[self.role]

    @property
    def hypothesis(self) -> Hypothesis:
        return Hypothesis(self.event, self.waveform, self.prior, self.triggers[0].snr)

    @cached_property
    def detection(self) -> Detection:
        return Detection.of(self.event, self.prior)

    @cached_property
    def guide(self) -> Self:
        """Itself, or for another library's model one with `Waveform.guide`."""
        guide = self.waveform.guide
        return self if guide is self.waveform else replace(self, model=guide, role="guide")

    @cached_property
    def richer_rungs(self) -> list[Self]:
        """The problems that lead from `plain` to this one, if that does not solve it already."""
        is_solved = self.waveform.is_plain and not self.prior.restricts_orientation
        if is_solved and self.role != "guide":
            return []
        return [*(replace(self, model=model) for model in self.waveform.stand_ins), self]

    @property
    def plain(self) -> Self:
        """With `Waveform.plain`, `Prior.relaxed`, and exact detectors."""
        exact = replace(self.event, calibration=None)
        return replace(self, event=exact, model=self.waveform.plain, role="plain")

    @property
    def pilot(self) -> Self:
        """For a short run of `refined`, which decides something about the real one."""
        short = replace(self.settings, method="refined", n_eff=_PILOT_SIZE, max_draws=_PILOT_DRAWS)
        return replace(self, settings=short)

    def require_some(self, kept: int, n_draws: int) -> None:
        if not kept:
            low, high = self.prior.chirp_mass_range
            raise InputError(
                f"none of {n_draws} draws lies within the prior: the data hold no signal of chirp "
                f"mass {low:g} to {high:g} near this time"
            )


@dataclass(frozen=True)
class Part:
    """Draws whose distance from an edge is to be judged by their own width."""

    rows: slice = field(default_factory=lambda: slice(None))
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)  # Of chirp mass, by owner.


@dataclass(frozen=True)
class Outcome:
    source: Source
    columns: dict[str, Array]  # At least "weight".
    judged: Weighted  # The draws whose likelihood is known.
    figures: dict[str, Any]  # For the summary.
    findings: list[Finding]
    parts: list[Part] = field(default_factory=lambda: [Part()])

    @classmethod
    def of(cls, problem: Problem, weighted: Weighted, error: float, nodes: int) -> Self:
        """`error` is the likelihood's, on this many `nodes`."""
        tail = pareto_k(weighted.log_weight)
        return cls(
            weighted.source,
            {"weight": normalized(weighted.log_weight), "log_likelihood": weighted.log_likelihood},
            weighted,
            {
                "n_draws": weighted.n_draws,
                "n_eff": weighted.n_eff,
                "efficiency": weighted.n_eff / weighted.n_draws,
                "pareto_k": tail,
                "log_bayes_factor": weighted.log_bayes_factor,
                "log_bayes_factor_error": weighted.log_bayes_factor_error,
                "likelihood": {"nodes": nodes, "largest_error": error},
                "failed_waveforms": weighted.n_failed,
            },
            check_weights(weighted, problem.settings.n_eff, tail, error),
        )
