"""`--waveform auto`: tides for two neutron stars, and higher modes for any other binary.

A neutron star with a black hole shows its higher modes far more than its tides. So the choice
follows the heavier body. Where the chirp mass leaves that in doubt, a quick run with aligned spins
gives its mass first.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from labrador.model.cosmology import redshift
from labrador.model.limits import NEUTRON_STAR_MAX, TIDAL_CHIRP_MASS_MAX
from labrador.sampler.method import refined
from labrador.sampler.problem import Outcome, Problem

# A chirp mass. Below it, only a companion of under one solar mass leaves room for a black hole.
_ONLY_STARS = 1.5
_LEAST_MODE = 0.03  # Of the posterior.


@dataclass(frozen=True)
class Choice:
    has_tides: bool
    reason: str

    @classmethod
    def of_posterior(cls, problem: Problem, outcome: Outcome) -> Self:
        """A tidal waveform has both kinds of binary, and another may lack the neutron stars' mode
        altogether. So tides are given up only if that is a negligible one."""
        source, weight, name = outcome.source, outcome.columns["weight"], problem.waveform.name
        stretch = 1 + redshift(source.distance, problem.settings.cosmology)
        is_star = source.mass_1 / stretch < NEUTRON_STAR_MAX
        chance = float(weight @ (is_star & (source.chirp_mass < TIDAL_CHIRP_MASS_MAX)))
        reason = (
            f"with {name}, the heavier body is under {NEUTRON_STAR_MAX:g} solar masses with a "
            f"probability of {chance:.2f}"
        )
        return cls(chance > (_LEAST_MODE if problem.waveform.has_tides else 0.5), reason)


def first_choice(problem: Problem) -> Choice:
    """The posterior under it may yet call for the other, as that of a very distant source can."""
    settings, found = problem.settings, problem.triggers[0].chirp_mass
    if settings.table and (has_tides := settings.table.has_tides) is not None:
        return Choice(has_tides, f"the prior has {'' if has_tides else 'no '}tides")
    if settings.tides is not None:
        return Choice(settings.tides, f"--{'' if settings.tides else 'no-'}tides was given")
    if max(found, problem.prior.chirp_mass_range[0]) >= NEUTRON_STAR_MAX:
        reason = f"a chirp mass of over {NEUTRON_STAR_MAX:g} is too heavy for two neutron stars"
        return Choice(False, reason)
    if max((t.chirp_mass for t in problem.triggers if t.is_clear), default=np.inf) < _ONLY_STARS:
        reason = f"a chirp mass of under {_ONLY_STARS:g} is that of two neutron stars"
        return Choice(True, reason)
    pilot = problem.pilot.plain
    outcome = refined(pilot, np.random.default_rng(settings.seed))
    if pilot.detection.finds_nothing(outcome.judged):
        return Choice(False, f"{pilot.waveform.name} found no signal")
    return Choice.of_posterior(pilot, outcome)
