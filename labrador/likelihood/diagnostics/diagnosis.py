"""Which of the diagnostics apply to a waveform."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.fft

from labrador.arrays import Array
from labrador.likelihood.diagnostics import adequacy
from labrador.likelihood.diagnostics.harmonic_snrs import higher_mode_snr, precession_snr
from labrador.likelihood.diagnostics.precession_angles import check_angles
from labrador.model.approximants import QUADRUPOLE
from labrador.model.waveform import Waveform
from labrador.strain.event import Event
from labrador.trust.check import Finding
from labrador.weighted import Weighted
from labrador.weights import evenly_weighted_rows, normalized

_SAMPLES = 100
_LEVELS = (0.05, 0.5, 0.95)


def _in_the_guides_time(
    event: Event, guide: Waveform, posterior: Weighted, signal: Array | None
) -> Weighted:
    """The templates here are the guide's, and another model has its own zero of time."""
    if signal is None:
        return posterior
    template = guide.detector_strain(event.frequencies, event.network, posterior.best)[0]
    terms = np.sum(event.measure * signal * template.conj(), axis=0)
    length = scipy.fft.next_fast_len(8 * len(terms))
    lag = scipy.fft.fftfreq(length, event.resolution)[
        np.abs(scipy.fft.ifft(terms, length)).argmax()
    ]
    return replace(posterior, source=replace(posterior.source, time=posterior.source.time + lag))


def diagnose(
    event: Event, waveform: Waveform, posterior: Weighted, signal: Array | None
) -> tuple[list[Finding], dict[str, Any]]:
    """What the waveform lacks and how loud its harmonics are, as findings and for the summary.

    `signal` is the best fit's, on the event's frequencies, or None if the data hold no signal.
    """
    if waveform.guide is not waveform:
        posterior = _in_the_guides_time(event, waveform.guide, posterior, signal)
    own = waveform.approximant
    some = posterior.source[evenly_weighted_rows(normalized(posterior.log_weight), _SAMPLES)]
    findings = check_angles(event, waveform, some[2::4]) if own.evolves_spins else []  # Costly.
    figures: dict[str, Any] = {}
    if signal is not None:
        signs = adequacy.log_bayes_factors(event, waveform, posterior, signal)
        if own.precesses:
            findings += adequacy.check_further_precession(signs["precession"])
        else:
            findings += adequacy.check_missing_physics(signs, waveform)
            figures["missing_physics"] = signs
    snrs = {}
    if own.precesses:
        snrs["precession"] = precession_snr(event, waveform, some)
    if own.modes != QUADRUPOLE:
        snrs["higher_modes"] = higher_mode_snr(event, waveform, some)
    if snrs:
        figures["harmonic_snr"] = {name: np.quantile(snrs[name], _LEVELS).tolist() for name in snrs}
    return findings, figures
