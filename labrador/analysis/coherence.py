"""Whether the detectors agree on one signal, in time, phase and amplitude.

The best fit in the loudest detector is the template. Each detector's own fit to it has any time,
phase and amplitude, and should gain no more over the joint fit than noise allows.

Two detectors can always be fitted, though. If one is negated or deaf, the fit puts the source edge
on and near a null of their patterns, where so few are heard from that the evidence drops. So the
integral over the extrinsic parameters is taken again with each detector so changed. Against the
true model a Bayes factor has a mean of one, and so passes x with a probability below 1 / x.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.fft
from scipy.special import chdtrc, logsumexp

from labrador.arrays import Array
from labrador.likelihood.filters import NODE_COUNTS, Filters
from labrador.likelihood.quadrupole.integral import ExtrinsicIntegral
from labrador.likelihood.sky import SkyProposal, sky_frame
from labrador.model.prior import Prior
from labrador.model.source import Binary
from labrador.model.waveform import Waveform
from labrador.strain.event import Event
from labrador.trust import fit
from labrador.trust.check import Finding
from labrador.weights import flattened

_LONGEST_LAG = 3.0  # Seconds. A signal further off leaves its detector deaf.
_PEAK_WIDTH = 0.01  # Seconds. The trials of a lag are counted in these.
_MODEL_ERROR = 0.01  # Of the squared SNR: what errors of calibration of 10% let own fits gain.
_HEARD = 5.0  # An SNR that noise does not give at a known time.
_GLITCH_CHANCE, _BANDS = 1e-4, 8  # For the chi-squared test of an own fit.
_MISFIT = 0.15  # The share of its squared SNR that a signal may leave, for a fit that is spoilt.
_COPIES, _BLOCKS, _SKY_SIZE, _SKY_ROUNDS = 32, 6, 300, 8


@dataclass(frozen=True)
class OwnFit:
    """One detector's."""

    lag: float  # Seconds after the signal reaches the loudest detector.
    snr: float
    gain: float  # In 2 ln L over the joint fit, less the allowance for its lag.
    is_possible: bool  # Whether light can take that long.

    @property
    def is_offset(self) -> bool:
        return self.gain > fit.TIME_OFFSET.threshold and not self.is_possible


def _is_like(terms: Array, power: Array) -> bool:
    """Whether a filter's complex output comes evenly from bands of equal `power`."""
    starts = np.unique(np.searchsorted(np.cumsum(power), np.arange(_BANDS) / _BANDS))
    parts, shares = np.add.reduceat(terms, starts), np.add.reduceat(power, starts)
    squares = np.sum(np.abs(parts - shares * parts.sum()) ** 2 / np.maximum(shares, 1e-9))
    excess = max(squares - _MISFIT * abs(parts.sum()) ** 2, 0)
    return bool(chdtrc(2 * _BANDS - 2, excess) > _GLITCH_CHANCE)


def own_fit(event: Event, row: int, template: Array, joint: Array) -> OwnFit:
    """`joint` is the joint fit's signal in this detector.

    A peak at another time does not count if it is a glitch or a second signal: if it is unlike the
    template, or if the signal is heard at the joint fit's time as well.
    """
    measure, strain, frequencies = event.measure[row], event.strain[row], event.frequencies
    power = measure * np.abs(template) ** 2
    terms = measure * strain * template.conj() / np.sqrt(power.sum())
    power /= power.sum()
    length = scipy.fft.next_fast_len(2 * len(terms))
    lags = scipy.fft.fftfreq(length, event.resolution)
    near = np.abs(lags) < _LONGEST_LAG
    squares, lags = np.abs(scipy.fft.ifft(terms, length, norm="forward")[near]) ** 2, lags[near]
    delay = event.network.longest_delay
    beyond = np.maximum(np.abs(lags) - delay, 0)
    allowed = 2 * np.log1p(beyond / _PEAK_WIDTH) + _MODEL_ERROR * squares
    allowed += 2 * np.vdot(measure * joint, strain - joint / 2).real

    best = np.argmax(squares - allowed)
    if beyond[best]:
        shift = np.exp(2j * np.pi * frequencies * lags[best])
        shifted = terms * shift
        left = scipy.fft.ifft(terms - shifted.sum() * power / shift, length, norm="forward")[near]
        is_second = np.abs(left[beyond == 0]).max() ** 2 > _HEARD**2 + _MODEL_ERROR * squares[best]
        if is_second or not _is_like(shifted, power):
            best = np.argmax(np.where(beyond, -np.inf, squares - allowed))
    gain = float(squares[best] - allowed[best])
    return OwnFit(float(lags[best]), float(squares[best] ** 0.5), gain, not beyond[best])


def _log_integral(integral: ExtrinsicIntegral, binary: Binary, rng: np.random.Generator) -> float:
    copies = binary[np.zeros(_COPIES, int)]
    for _ in range(_SKY_ROUNDS):
        visits = integral.with_visits(copies, rng)[1]
        weight, power = flattened(visits.log_weight.ravel(), _SKY_SIZE)
        positions = np.array([visits.height.ravel(), visits.azimuth.ravel()])
        kept = weight > 1e-4 * weight.max()
        integral = replace(integral, sky=integral.sky.refitted(positions[:, kept], weight[kept]))
        if power == 1:
            break
    return float(logsumexp(integral(copies, rng).log_integral))


def _integral(
    event: Event, plain: Waveform, binary: Binary, template: Array, prior: Prior
) -> ExtrinsicIntegral:
    """For data whose phase is turned so that the quadrupole of this `binary` follows the template,
    at time zero. That leaves their noise as it was, and the differences between the detectors."""
    turn = np.exp(1j * np.angle(plain.face_on(event.frequencies, binary)[0] * template.conj()))
    turned = replace(event, strain=event.strain * turn, calibration=None)
    snr = np.sqrt(np.sum(event.measure * np.abs(template) ** 2))
    filters = Filters.around(turned, plain, binary, (binary, np.zeros(1)), snr, NODE_COUNTS[0], 0)
    frame = sky_frame(event.network, filters.peaks(binary).powers[0])
    sky = SkyProposal.of_prior(prior, event.gps, frame)
    return ExtrinsicIntegral(filters, turned.network, prior, sky, _BLOCKS)


@dataclass(frozen=True)
class Coherence:
    detectors: tuple[str, ...]
    loudest: str
    fits: dict[str, OwnFit]
    longest_delay: float
    # ln B against the data as they are, if that detector were negated, and if it were deaf.
    negated: dict[str, float]
    deaf: dict[str, float]

    @classmethod
    def of(
        cls,
        event: Event,
        waveform: Waveform,
        binary: Binary,
        model: Array,
        prior: Prior,
        rng: np.random.Generator,
    ) -> Self:
        """`model` is the signal of the best fit, whose `binary` this is."""
        loudest = int(np.sum(event.measure * np.abs(model) ** 2, axis=1).argmax())
        names, template = event.detectors, model[loudest]
        fits = {name: own_fit(event, row, template, model[row]) for row, name in enumerate(names)}
        integral = _integral(event, waveform.plain, binary.aligned, template, prior.isotropic)

        def log_integral(name: str, factor: float) -> float:
            factors = np.where(np.array(names) == name, factor, 1.0)[:, None, None]
            network = replace(integral.network, tensors=integral.network.tensors * factors)
            return _log_integral(replace(integral, network=network), binary.aligned, rng)

        as_given = log_integral(names[loudest], 1)
        # Of two detectors, it is all one which is negated.
        suspects = [name for name in names if len(names) > 2 or name != names[loudest]]
        faint = [name for name in names if fits[name].snr < _HEARD and name != names[loudest]]
        negated = {name: log_integral(name, -1) - as_given for name in suspects}
        deaf = {name: log_integral(name, 0) - as_given for name in faint}
        return cls(names, names[loudest], fits, event.network.longest_delay, negated, deaf)

    def described(self) -> dict[str, dict[str, float]]:
        """For a result's summary."""
        gains = {name: own.gain for name, own in self.fits.items()}
        return {"own_fit_gain": gains, "negated": self.negated, "deaf": self.deaf}

    @property
    def offset(self) -> tuple[str, float] | None:
        """A detector that has the signal at an impossible time, and its lag."""
        name, own = max(self.fits.items(), key=lambda item: item[1].gain)
        return (name, own.lag) if own.is_offset else None

    def findings(self) -> list[Finding]:
        """The first that applies, since each fault also shows as those after it."""
        opening = "the detectors disagree"
        if self.offset:
            name, lag = self.offset
            message = (
                f"{opening}: the signal is {abs(lag):.3f} s {'later' if lag > 0 else 'earlier'} in "
                f"{name} than in {self.loudest}, and light takes {self.longest_delay:.3f} s at "
                "most. Check the start time of each one's strain"
            )
            return [fit.TIME_OFFSET.found(message)]
        name, log_factor = max(self.negated.items(), key=lambda item: item[1])
        if log_factor > np.log(fit.NEGATED.threshold * len(self.negated)):
            which = " or ".join(self.detectors) if len(self.detectors) == 2 else name
            message = (
                f"{opening}: the signal is far likelier with the sign of {which} reversed "
                f"(ln B {log_factor:.1f}). Check whether that strain was negated, as in figures"
            )
            return [fit.NEGATED.found(message)]
        name, own = max(self.fits.items(), key=lambda item: item[1].gain)
        if own.gain > fit.INCOHERENT.threshold:
            message = (
                f"{opening}: {name} alone fits the signal better by {own.gain / 2:.0f} in ln L, "
                "with a time, phase or amplitude that no position allows. Check its calibration"
            )
            return [fit.INCOHERENT.found(message)]
        return [
            fit.DEAF.found(
                f"{opening}: {name} has no trace of a signal that it should have heard (ln B "
                f"{log_factor:.1f}). Check the time of its strain, or leave it out with --detector"
            )
            for name, log_factor in self.deaf.items()
            if log_factor > np.log(fit.DEAF.threshold)
        ]
