"""Whether the signal departs from the waveform: in any way, or as an eccentric orbit would.

Masses and spins absorb most of the phase that eccentricity adds, and go wrong in doing so. So
little is left in the residual, and the test is a Bayes factor: the masses and aligned spins are
sampled again with an eccentricity. Whatever the waveform, a Bayes factor against the true model
has a mean of one, and so passes x with a probability below 1 / x.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from labrador.arrays import Array
from labrador.model.prior import Prior
from labrador.model.waveform import Waveform
from labrador.sampler.division import rival_region
from labrador.sampler.problem import Problem
from labrador.strain.event import Event
from labrador.trust import fit
from labrador.trust.check import Finding
from labrador.weighted import Weighted
from labrador.weights import normalized, quantiles

_BAND_COUNTS = (4, 8, 16, 32, 64)
_MOST_ECCENTRIC = 0.25  # At 20 Hz. The prior is uniform up to this.
_HEAVIEST = 40.0  # Chirp mass. Above it, that eccentricity adds under three radians.


def band_chance(event: Event, model: Array, variances: Array) -> float:
    """The chance that noise leaves as much along the best fit, in bands of equal squared SNR.

    In each band the residual gives a correction to the signal's amplitude and phase, which all
    detectors share. Their squared SNRs add up to a chi-squared (Allen 2005, arXiv:gr-qc/0405045),
    of fewer degrees of freedom than are counted here, since the fit has used some.
    """
    weighted = event.measure / np.maximum(variances, 1)[:, None] * model.conj()
    power = np.sum(weighted * model, axis=0).real
    left = np.sum(weighted * (event.strain - model), axis=0)
    levels, chances = np.cumsum(power) / power.sum(), []
    for count in _BAND_COUNTS:
        starts = np.unique(np.searchsorted(levels, np.arange(count) / count))
        squares = np.abs(np.add.reduceat(left, starts)) ** 2 / np.add.reduceat(power, starts)
        chances.append(chdtrc(2 * len(starts), np.nansum(squares)))
    return float(min(len(chances) * min(chances), 1))


def check_bands(chance: float) -> list[Finding]:
    """Noise alone gives one for each degree of freedom. Such a departure gives over 1.5, and as
    much may lie along the parameters, where it cannot be seen."""
    if chance > fit.DEPARTURE.threshold:
        return []
    message = (
        f"the signal departs from the waveform in phase or amplitude (noise does so with a chance "
        f"of {max(chance, 1e-99):.0e}): it may be eccentric, or the data may be distorted"
    )
    return [fit.DEPARTURE.found(message)]


@dataclass(frozen=True)
class _Eccentric(Problem):
    """With aligned spins and an eccentricity, and no tides."""

    @cached_property
    def waveform(self) -> Waveform:
        return replace(self.settings.signal_model.plain, has_tides=False, eccentric_frequency=20.0)

    @cached_property
    def prior(self) -> Prior:
        prior = self.settings.prior_around(self.event.gps).relaxed
        return replace(prior, deformability_max=None, eccentricity_max=_MOST_ECCENTRIC)


def check_eccentricity(
    problem: Problem, posterior: Weighted, rng: np.random.Generator
) -> tuple[list[Finding], dict[str, float]]:
    """With the ln B against the result's own model, for the summary. There is none if the inspiral
    is too short, or if a survey shows an eccentricity to be far less likely."""
    if posterior.best.chirp_mass[0] > _HEAVIEST or problem.waveform.eccentric_frequency:
        return [], {}
    exact = replace(problem.event, calibration=None)
    rival = _Eccentric(exact, problem.triggers, [], problem.settings)
    region = rival_region(rival, posterior.log_bayes_factor, rng)
    if region is None or not len(pool := region.adaptation.pool):
        return [], {}
    log_factor = region.log_evidence - posterior.log_bayes_factor
    values = pool.weighted.source.further["eccentricity"]
    (median,) = quantiles(values, normalized(pool.log_weight), (0.5,))
    message = (
        f"the phase of the signal is that of an eccentricity of about {median:.2f} at "
        f"20 Hz (ln B {log_factor:.1f} against a circular orbit), and the masses and spins go "
        "wrong to make up for it: run labrador infer again with --waveform SEOBNRv5EHM"
    )
    is_circular = log_factor < np.log(fit.ECCENTRIC.threshold)
    return [] if is_circular else [fit.ECCENTRIC.found(message)], {"eccentric": log_factor}
