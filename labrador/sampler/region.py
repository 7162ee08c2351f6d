"""A range of chirp mass with a proposal of its own, and how much care it deserves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from labrador.arrays import Array, Batch
from labrador.coordinates.chart import Chart
from labrador.likelihood.learning import Learner
from labrador.model.source import Binary
from labrador.sampler.adaptive.loop import Adaptation
from labrador.sampler.detection import Detection
from labrador.sampler.problem import Problem
from labrador.trust.prior import EDGE_SHARE
from labrador.weighted import Weighted
from labrador.weights import edge_share, normalized

Span = tuple[float, float]  # Of chirp mass.

_TIMED_DRAWS = 400  # Enough to see `EDGE_SHARE` of a posterior at an end of the filters.


@dataclass(frozen=True)
class Surveyed(Batch):
    """Good fits that the survey of aligned spins found."""

    binary: Binary
    log_likelihood: Array  # At the best time and phase in each detector.
    deficit: Array  # How far the log posterior density at each is below the survey's highest.


@dataclass(eq=False)
class Region:
    adaptation: Adaptation[Chart, Learner[Any]]
    surveyed: Surveyed
    n_surveyed: int
    statistic: float  # See `Detection`.

    @property
    def chart(self) -> Chart:
        return self.adaptation.chart

    @property
    def integral(self) -> Learner[Any]:
        return self.adaptation.integral

    @property
    def span(self) -> Span:
        return self.chart.chirp_mass_range

    @property
    def log_evidence(self) -> float:
        """From the adaptation's draws."""
        return self.adaptation.pool.log_evidence

    @property
    def is_signal(self) -> bool:
        return Detection.is_signal(self.statistic)

    @property
    def n_waveforms(self) -> int:
        return self.n_surveyed + self.integral.n_waveforms + self.adaptation.n_evaluations

    def narrow(self, span: Span) -> None:
        """Give up a wing that has next to none of the adaptation's weight."""
        loop, chart = self.adaptation, replace(self.chart, chirp_mass_range=span)
        is_inside = chart.contains(chart.parameters(loop.landmarks.points))
        loop.chart, loop.landmarks = chart, loop.landmarks[is_inside]

    def is_cut_in_mass(self, weighted: Weighted, bounds: Span) -> bool:
        chirp_mass, weight = weighted.source.chirp_mass, normalized(weighted.log_weight)
        return any(
            edge != bound and edge_share(chirp_mass, weight, edge, upper) > EDGE_SHARE / 10
            for upper, edge, bound in zip((False, True), self.span, bounds, strict=True)
        )

    def is_cut_in_time(self, weighted: Weighted) -> bool:
        few = weighted.representatives(_TIMED_DRAWS)
        return bool(self.integral.is_near_an_end(few.source).mean() > EDGE_SHARE)


def log_evidence_of(regions: list[Region]) -> float:
    return float(logsumexp([-np.inf, *(region.log_evidence for region in regions)]))


def noise_share(regions: list[Region]) -> float:
    """Of the evidence, in those that hold no signal."""
    if not any(region.is_signal for region in regions):
        return 1.0
    shares = normalized(np.array([region.log_evidence for region in regions]))
    return float(shares @ [not region.is_signal for region in regions])


def gap(regions: list[Region], chirp_mass: float, whole: Span) -> Span:
    """The chirp masses around this one that no region has."""
    below = [region.span[1] for region in regions if region.span[1] <= chirp_mass]
    above = [region.span[0] for region in regions if region.span[0] > chirp_mass]
    return max([whole[0], *below]), min([whole[1], *above])


@dataclass(frozen=True)
class Stakes:
    """The less that a region adds to the evidence, the less care it gets."""

    problem: Problem
    log_others: float  # The ln B of the regions before it.

    @property
    def floor(self) -> float:
        """The ln B below which it is negligible."""
        return float(self.log_others + np.log(self.problem.tuning.negligible))

    def is_hopeless(self, weighted: Weighted) -> bool:
        if self.log_others == -np.inf or not len(weighted.source):
            return self.problem.detection.finds_nothing(weighted)
        return weighted.log_bayes_factor < self.floor

    @property
    def size(self) -> float:
        """The effective size that its adaptation needs."""
        tuning = self.problem.tuning
        sizes = [tuning.rival_size] * bool(self.log_others > -np.inf)
        sizes += [tuning.leading_size] * (self.problem.role == "plain")
        return min([tuning.adapted_size, *sizes])
