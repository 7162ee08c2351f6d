"""Whether an aligned-spin result leaves precession or higher modes in the data.

The best fit is subtracted, and the rest is filtered with the first harmonic that each would add to
some of the samples (Fairhurst et al. 2020, arXiv:1908.05707; Mills & Fairhurst 2021,
arXiv:2007.04313). With A and Psi the quadrupole's amplitude and phase, those are

    precession     A(f) b(f) exp(i Psi(f) +/- i alpha(f))
    m = 3          A(2 f / 3) f^(1/3) exp(i (3/2) Psi(2 f / 3))

where the orbit turns by alpha about J, at an angle 2 arctan b from it. Each has a free complex
amplitude, whose prior is Gaussian with a mean squared SNR of 2 s. A matched-filter SNR z then gives

    B = exp(z^2 s / (2 + 2 s)) / (1 + s),

which is averaged over the templates. Its mean in Gaussian noise is at most one, so it passes x
with a probability below 1 / x. What a precessing fit leaves is tested in the same way.
"""

import numpy as np
from scipy.special import logsumexp

from labrador.arrays import Array
from labrador.model.approximants import QUADRUPOLE
from labrador.model.phasors import unwind
from labrador.model.smooth_phase import smooth_phase
from labrador.model.source import Source
from labrador.model.spins import cone_angle, opening
from labrador.model.splines import Spline
from labrador.model.waveform import Waveform, extrinsic_factors
from labrador.search.bins import Bins
from labrador.strain.event import Event
from labrador.trust import fit
from labrador.trust.check import Finding
from labrador.weighted import Weighted

_SAMPLES, _BINS, _PHASE_NODES, _PRECESSION_NODES = 48, 192, 64, 24
_TYPICAL_SHARE = 0.2  # Of the signal's SNR: what such a harmonic has, where it matters.
_TRIAL_SPINS = (0.2, 0.5, 0.8)  # The heavier body's, in the orbital plane.


class _Filter:
    """The residual, binned against one harmonic of the best fit, which the samples' resemble."""

    def __init__(
        self, event: Event, plain: Waveform, best: Source, some: Source, rest: Array, order: int
    ) -> None:
        grid, scale = event.frequencies, 2 / order
        bins, (low, high) = Bins(grid[0], grid[-1], _BINS), scale * grid[[0, -1]]
        arrivals = event.network.arrival_times(best).T
        carrier = smooth_phase(plain, best, low, high)(scale * grid) / scale
        filtered = event.measure * rest * grid ** (-7 / 6)
        data = bins.sum(unwind(filtered, carrier - 2 * np.pi * arrivals * grid), grid)

        self.frequencies = f = bins.centres
        phases = smooth_phase(plain, best.concatenate([best, some]), low, high, _PHASE_NODES)(
            scale * f
        )
        lags = event.network.arrival_times(some) - arrivals.T
        turns = (phases[1:] - phases[0])[:, None] / scale - 2 * np.pi * lags[..., None] * f
        amplitudes = np.abs(plain.face_on(scale * f, some)) * f ** (7 / 6)
        # Nearly face on, every harmonic reaches the detectors in the quadrupole's proportions.
        factors = extrinsic_factors(event.network, some)
        self.outputs = amplitudes * np.einsum("nk,nkf->nf", factors.conj(), unwind(data, turns))
        self.norms = amplitudes**2 * (np.abs(factors) ** 2 @ bins.sum(event.inspiral_weights, grid))

    def log_bayes_factor(self, shape: Array, variance: float) -> float:
        """For the samples' templates times `shape`, where s is this `variance`."""
        outputs = np.sum(self.outputs * shape.conj(), axis=-1)
        norms = np.sum(self.norms * np.abs(shape) ** 2, axis=-1)
        powers = np.abs(outputs) ** 2 / np.maximum(norms, 1e-300)
        terms = powers * variance / (2 + 2 * variance) - np.log1p(variance)
        return float(logsumexp(terms) - np.log(terms.size))


def _precession_shapes(some: Source, frequencies: Array) -> Array:
    """b exp(+/- i alpha), shape (trials, samples, frequencies)."""
    coarse = np.geomspace(frequencies[0], frequencies[-1], _PRECESSION_NODES)
    rows = some.binary[np.repeat(np.arange(len(some)), len(coarse))]
    tiled, shapes = np.tile(coarse, len(some)), []
    for spin in _TRIAL_SPINS:
        size = spin * np.sqrt(1 - rows.chi_1**2)
        cone = cone_angle(rows, size, coarse[0], tiled)
        curves = np.reshape([cone, np.tan(opening(rows, size, tiled) / 2)], (2, len(some), -1))
        alpha, b = Spline.through(np.log(coarse), curves)(np.log(frequencies))
        shapes += [unwind(b, alpha), unwind(b, -alpha)]
    return np.array(shapes)


def log_bayes_factors(
    event: Event, waveform: Waveform, posterior: Weighted, signal: Array
) -> dict[str, float]:
    """For precession, and for higher modes unless the waveform has them. `signal` is the best
    fit's, on the event's frequencies."""
    best, some = posterior.best.plain, posterior.representatives(_SAMPLES).source.plain
    arguments = event, waveform.plain, best, some, event.strain - signal
    variance = _TYPICAL_SHARE**2 * float(np.sum(event.measure * np.abs(signal) ** 2)) / 2
    second = _Filter(*arguments, order=2)
    shapes = _precession_shapes(some, second.frequencies)
    signs = {"precession": second.log_bayes_factor(shapes, variance)}
    if waveform.approximant.modes == QUADRUPOLE:
        third = _Filter(*arguments, order=3)
        signs["higher_modes"] = third.log_bayes_factor(np.cbrt(third.frequencies), variance)
    return signs


def check_further_precession(log_bayes_factor: float) -> list[Finding]:
    """A harmonic that a precessing fit still leaves shows that the sampler has taken one harmonic
    of a strongly precessing signal for the whole."""
    if log_bayes_factor < np.log(fit.FURTHER_PRECESSION.threshold):
        return []
    message = (
        f"the best fit leaves signs of further precession in the data (ln B "
        f"{log_bayes_factor:.1f}), so a better mode may be missing: check with --method nested"
    )
    return [fit.FURTHER_PRECESSION.found(message)]


def check_missing_physics(signs: dict[str, float], waveform: Waveform) -> list[Finding]:
    """`signs` are the `log_bayes_factors` of a fit with aligned spins."""
    either = logsumexp([*signs.values()]) - np.log(len(signs))
    if either < np.log(fit.SIGNS_OF_MISSING_PHYSICS.threshold):
        return []
    name = max(signs, key=signs.__getitem__)
    better = "IMRPhenomXP" if waveform.has_tides else "IMRPhenomXPHM"
    message = (
        f"the data show signs of {name.replace('_', ' ')} (ln B {signs[name]:.1f}), which "
        f"{waveform.name} lacks and which can move the posterior: use --waveform {better}"
    )
    is_certain = either > np.log(fit.MISSING_PHYSICS.threshold)
    return [(fit.MISSING_PHYSICS if is_certain else fit.SIGNS_OF_MISSING_PHYSICS).found(message)]
