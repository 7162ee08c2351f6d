"""A model's posterior for one event, and the choice among models."""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array, Batch
from labrador.model.prior import Prior
from labrador.model.source import Source
from labrador.neural.features.extraction import Features, extract_features
from labrador.neural.model.bundle import Model
from labrador.sampler.problem import Problem
from labrador.weights import edge_share

_TRIAL_DRAWS = 1024  # Enough to place a posterior, and to see 1% of it at an edge.

# A trigger's chirp mass can be off by this factor, along the degeneracy with spin.
_TRIGGER_ERROR = 1.5


@dataclass(frozen=True)
class Draws(Batch):
    """The draws that the prior supports."""

    source: Source
    log_density: Array  # (n,): the model's, in the fields of `Source`.


@dataclass(frozen=True)
class AmortizedPosterior:
    model: Model
    features: Features
    prior: Prior

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        """Those of `count` draws that lie within the prior."""
        source, log_density = self.model.sample(
            self.features.values, self.features.pose, count, rng
        )
        kept = self.prior.contains(source) & np.isfinite(log_density)
        return Draws(source, log_density)[kept]


def _misfit(posterior: AmortizedPosterior, rng: np.random.Generator) -> float:
    """How much of a model's posterior is piled against the ends of its chirp-mass range."""
    chirp_mass = posterior.draw(_TRIAL_DRAWS, rng).source.chirp_mass
    if len(chirp_mass) < _TRIAL_DRAWS // 25:  # The prior has left too few to judge by.
        return np.inf
    low, high = posterior.model.config.proposal.chirp_mass
    weight = np.ones(len(chirp_mass))
    return edge_share(chirp_mass, weight, low, False) + edge_share(chirp_mass, weight, high, True)


def model_posterior(problem: Problem, rng: np.random.Generator) -> AmortizedPosterior:
    """Of the models that might hold the trigger, the one whose range cuts its posterior least."""
    event, trigger, correct = problem.event, problem.triggers[0], problem.settings.psd_correction

    def outside(model: Model) -> float:
        """The logarithmic distance of the trigger from a model's range; negative inside it."""
        low, high = model.config.proposal.chirp_mass
        return float(np.log(max(low / trigger.chirp_mass, trigger.chirp_mass / high)))

    def posterior(model: Model) -> AmortizedPosterior:
        found = extract_features(event, trigger, model.representation, model.compression, correct)
        return AmortizedPosterior(model, found, problem.prior)

    nearest, *others = sorted(problem.models, key=outside)
    if not (rivals := [model for model in others if outside(model) < np.log(_TRIGGER_ERROR)]):
        return posterior(nearest)
    return min(map(posterior, [nearest, *rivals]), key=lambda item: _misfit(item, rng))
