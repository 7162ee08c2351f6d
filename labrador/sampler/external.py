"""The last rung of the ladder, for another library's model. Each of its draws is costly.

Its survey starts from all that the guide's found, tempered and widened, with the model's own
parameters from their prior. Then some draws probe the rest of the region. A model whose evidence is
much above or below its guide's, or that fits well where its guide does not, is unlike it. The
whole region is then surveyed, as it would be without a guide.
"""

from dataclasses import replace
from typing import Any

from labrador.coordinates.extended import Extended
from labrador.likelihood.external.learner import ExternalLearner
from labrador.sampler import seeds
from labrador.sampler.adaptive.landmarks import Landmarks, leading_rows
from labrador.sampler.adaptive.loop import Adaptation
from labrador.sampler.adaptive.mixture import Mixture
from labrador.sampler.region import Region
from labrador.sampler.rungs import Climb
from labrador.weights import evenly_weighted_rows, normalized

_TYPICAL = 32  # Of the guide's sources.
_STRETCHES = 3.0, 10.0, 30.0  # Of the guide's posterior, across the degeneracy.
_GUIDED_SHARE = 0.4  # Of a proposal. The guide's was fitted to many more draws than this one's is.
# Of the model's highest ln(integral): where a probe fits well, and what is much over the guide.
_WELL, _MUCH = 0.5, 0.15
_ROUGHNESS = 3.0  # In ln B: how far too low a survey's may be.


def _survey(climb: Climb, below: Region, chart: Extended, first: Mixture) -> Adaptation[Any, Any]:
    problem, rng, guide = climb.problem, climb.rng, below.adaptation.pool
    rows = evenly_weighted_rows(normalized(guide.log_weight), _TYPICAL)
    own = rng.standard_normal((_TYPICAL, len(chart.extras)))
    tried = chart.parameters(chart.joined(guide.points[rows], own))[rng.permutation(_TYPICAL)]
    reference, held, _, window = climb.surroundings(below, below.chart, below.adaptation.fitted)
    about = (reference, held, window), guide.weighted.source[rows], tried, problem.checkpoints
    learner = ExternalLearner(problem.hypothesis, below.integral, *about, rng)
    loop, tuning = climb.surveyed(chart, learner, first), problem.tuning
    problem.require_some(loop.can_fit, loop.n_evaluations)
    wide = Mixture.equal_shares(
        [*map(first.stretched, _STRETCHES), seeds.everywhere(chart, 3, rng)]
    )
    gain = loop.pool.log_evidence - guide.log_evidence
    is_like = -tuning.unguided_loss < gain < tuning.unguided_gain
    if is_like:
        highest = float(learner.log_integrals[0].max())
        loop.visit(wide, tuning.seed_draws)
        own, guided = learner.log_integrals
        much = max(tuning.unguided_gain, _MUCH * highest)
        is_like = not ((own > _WELL * highest) & (own > guided + much)).any()
    if not is_like:
        best = max(pool.weighted.log_likelihood.max() for pool in (guide, loop.pool))
        climb.survey_widely(loop, wide, best)
    return loop


def external_region(climb: Climb, below: Region) -> Region:
    """From a region under the model's guide."""
    guide, problem = below.adaptation, climb.problem
    reach = climb.reach - problem.tuning.reaches[0]
    span = seeds.widened_within(below.span, reach, climb.bounds)
    chart = Extended(below.chart.space, span, below.chart.blocks, problem.prior.extras)
    parts = guide.mixture(problem.tuning.scout_shares[0]), guide.seeds
    first, narrow = (
        mixture.with_inserted(len(chart.extras), 1.0)
        for mixture in (Mixture.equal_shares([*parts]), guide.fitted.widened(1.1))
    )
    loop = _survey(climb, below, chart, first)
    survey, spent = loop.pool, below.n_waveforms + loop.n_evaluations
    if survey.log_evidence + _ROUGHNESS < climb.stakes.floor:
        return Region(loop, below.surveyed, spent, problem.detection.statistic(survey.weighted))
    known = Landmarks(survey.points, survey.log_target)
    start = Mixture.equal_shares([*climb.covering(chart, survey.points, survey), narrow])
    tuning = replace(problem.tuning, seed_share=_GUIDED_SHARE)
    climb = replace(climb, problem=replace(problem, tuning=tuning))
    landmarks = known[leading_rows(survey, climb.rng)]
    return climb.adapted(chart, loop.integral, start, landmarks, below.surveyed, spent, known=known)
