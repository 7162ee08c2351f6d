"""What nested sampling takes from the search: where its triggers lie, and which could matter."""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

from labrador.arrays import Array, evenly_spread
from labrador.model import post_newtonian
from labrador.model.source import Binary, Source
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.sampler.problem import Problem
from labrador.search.basis import amplitude_profile, unwrapped_phase
from labrador.search.bins import Bins
from labrador.search.triggers import Trigger, slice_of

_DIRECTIONS = 2000  # On the sky.
_MASS_ERROR = 0.2  # Of a trigger's ln(chirp mass).


def ceilings(problem: Problem) -> Array:
    """For each trigger, a generous limit on the ln B of the sources like it.

    Its rank has the best likelihood and the template's share of its slice. The prior adds the
    slice's share of the masses, and that of the volume in which a source can be this loud. The
    sources that fit also lie in a small part of the times and angles, which costs about 10 more.
    """
    prior, triggers = problem.prior, problem.triggers
    rank, snr, mass = np.array([[item.rank, item.snr, item.chirp_mass] for item in triggers]).T
    share = prior.chirp_mass_share(np.array([*map(slice_of, mass)]))
    share *= prior.share_within(problem.detection.reach(mass) / np.maximum(snr, 1))
    with np.errstate(divide="ignore"):
        return np.asarray(rank + np.log(share))


def source_like(problem: Problem, trigger: Trigger) -> Source:
    """One with nearly its phase and its times of arrival, in the prior's chirp masses and times."""
    event, phases = problem.event, trigger.expansions
    bins = Bins(event.frequencies[0], event.frequencies[-1], 256)
    power = bins.sum(event.inspiral_weights[trigger.louder], event.frequencies)
    power *= amplitude_profile(bins.centres, trigger.log_cutoff) ** 2
    snrs = trigger.snr * np.sqrt(power / power.sum())
    start = np.clip(trigger.chirp_mass, *problem.prior.chirp_mass_range)

    def binary_at(point: Array) -> Binary:
        """Each coordinate is given a standard normal prior, which settles what the phase cannot."""
        mass, ratio, spin = point[:, None]
        chirp_mass = np.clip(start * np.exp(_MASS_ERROR * mass), *problem.prior.chirp_mass_range)
        return Binary(chirp_mass, 0.02 + 0.98 * expit(ratio), *[0.95 * np.tanh(spin / 2)] * 2)

    def compared(point: Array) -> tuple[Array, float]:
        """The residuals, and the time of merger in the louder detector."""
        binary = binary_at(point)
        expansion = post_newtonian.expansion(*binary.masses_and_spins)
        (phase,) = unwrapped_phase(PAPER_WAVEFORM.face_on(bins.centres, binary), expansion, bins)
        difference = phases[trigger.louder] @ bins.powers - phase
        line = np.polyfit(bins.centres, difference, 1, w=snrs)
        residuals = snrs * (difference - np.polyval(line, bins.centres))
        return np.append(residuals, point), -line[0] / (2 * np.pi)

    best = least_squares(lambda point: compared(point)[0], np.zeros(3), x_scale="jac").x
    lags = (phases[:, 1] - phases[trigger.louder, 1]) / post_newtonian.RADIANS_PER_SECOND
    turn, height = evenly_spread(_DIRECTIONS, 2).T
    longitude, sin_latitude = 2 * np.pi * turn, 2 * height - 1
    times = compared(best)[1] + lags - event.network.delays(longitude, sin_latitude)
    time = np.clip(times[:, trigger.louder], *problem.prior.time_range)
    row = np.abs(times - time[:, None]).max(axis=1).argmin(keepdims=True)
    return binary_at(best).placed(
        **dict.fromkeys(("distance", "cos_inclination", "polarization", "phase"), np.ones(1)),
        longitude=longitude[row],
        sin_latitude=sin_latitude[row],
        time=time[row],
    )
