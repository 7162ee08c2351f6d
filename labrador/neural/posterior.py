"""A model's posterior for one event, and the choice among models."""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array, Batch
from labrador.model.prior import Prior
from labrador.model.source import Source
from labrador.neural.features.extraction import Features, extract_features
from labrador.neural.model.bundle import Model
from labrador.search.triggers import Trigger
from labrador.strain.event import Event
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


def _distance_from_range(model: Model, chirp_mass: float) -> float:
    """The logarithmic distance of a chirp mass outside a model's range; negative inside it."""
    low, high = model.config.proposal.chirp_mass
    return float(max(np.log(low / chirp_mass), np.log(chirp_mass / high)))


def choose_posterior(
    event: Event,
    trigger: Trigger,
    models: list[Model],
    prior: Prior,
    correct_psd: bool,
    rng: np.random.Generator,
) -> AmortizedPosterior:
    """Of the models that might hold the trigger, the one whose range cuts its posterior least."""
    nearest, *others = sorted(models, key=lambda m: _distance_from_range(m, trigger.chirp_mass))
    reach = np.log(_TRIGGER_ERROR)
    rivals = [model for model in others if _distance_from_range(model, trigger.chirp_mass) < reach]
    candidates = [
        AmortizedPosterior(
            model,
            extract_features(event, trigger, model.representation, model.compression, correct_psd),
            prior,
        )
        for model in [nearest, *rivals]
    ]
    if len(candidates) == 1:
        return candidates[0]
    return min(candidates, key=lambda posterior: _misfit(posterior, rng))
