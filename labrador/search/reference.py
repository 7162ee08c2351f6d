"""The maximum-likelihood reference waveform (section II B).

In each detector it is  amplitude * f^(-7/6) * profile(f) * exp(i (phase + expansion . powers)).

The ends of the band hold almost no signal, but their phase turns quickly with every coefficient,
so their noise roughens the likelihood into many maxima of nearly one height. Which of those a
search finds would depend on its guess. So the global search sees only the core of the band, where
the likelihood is smooth, and its maximum is then followed as the band widens to the whole.
`full_band_search` then looks around it for a higher one, as the paper's waveform often has.

Below, n counts events and times are in seconds. `bins.py` says what a frame is.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labrador.arrays import Array, Batch
from labrador.kernels import kernel
from labrador.model.phasors import unwind
from labrador.search.basis import CUTOFF_STEEPNESS, PhaseBasis, amplitude_profile
from labrador.search.bins import Binned, Bins
from labrador.search.lattice import SPACING, Lattice

# A trained model has learnt the fit that these constants give, so a change calls for retraining.
_DELAY_MARGIN = 2e-3  # Seconds: noise can push the measured delay past the light travel time.
_CUTOFF_SPACING = 0.7  # In ln f: the lattice tries one cutoff in each octave.
_MAX_PASSES = 6  # Each scans out to 1.5 in the coefficients; a guess is off by about 0.25.
# The shares of the squared SNR cut from each end of the band: for the global search, and for the
# one step between that and the whole band.
_CORE, _SHOULDERS = 0.015, 0.004
_SAME_VALUE = 1e-3  # In log likelihood: ten times the tolerance of `polish`.

_polish = kernel("polish")


@dataclass(frozen=True)
class Reference(Batch):
    """Fitted waveforms, with the data as each of them sees it."""

    coefficients: Array  # (n, intrinsic coefficients)
    times: Array  # (n, detectors), in the sense of `PhaseBasis.expansions`.
    log_cutoff: Array  # (n,): ln(cutoff / Hz), infinite without an amplitude cutoff.
    amplitudes: Array  # (n, detectors), in the units of the binned data.
    phases: Array  # (n, detectors), in radians.
    snrs: Array  # (n, detectors)
    profile: Array  # (n, bins): the `amplitude_profile`.
    dechirped: Array  # (n, detectors, bins): the data with the fitted phase divided out.

    @property
    def network_snr(self) -> Array:
        return np.linalg.norm(self.snrs, axis=1)


@dataclass(frozen=True)
class _Maxima(Batch):
    """The best waveform of each event so far. The other fields are as in `Reference`."""

    value: Array  # (n,): the log likelihood, less the penalties.
    coefficients: Array
    times: Array
    log_cutoff: Array


@dataclass(frozen=True)
class ReferenceFitter:
    bins: Bins
    basis: PhaseBasis
    weights: Array  # (bins,): the typical squared SNR, adding up to one.
    light_time: float  # Seconds between the two farthest detectors.
    cutoff_range: tuple[float, float] | None  # Two standard deviations of the penalty, in Hz.
    full_band_search: bool = False

    @property
    def max_delay(self) -> float:
        return self.light_time + _DELAY_MARGIN

    @cached_property
    def cutoff_penalty(self) -> tuple[float, float]:
        """The mean and the width of a Gaussian in ln(cutoff / Hz)."""
        if self.cutoff_range is None:
            return np.inf, 0.0
        low, high = np.log(self.cutoff_range)
        return float(low + high) / 2, float(high - low) / 4

    @cached_property
    def lattice(self) -> Lattice:
        mean, width = self.cutoff_penalty
        count = max(round(4 * width / _CUTOFF_SPACING), 1)
        log_cutoffs = mean + _CUTOFF_SPACING * (np.arange(count) - (count - 1) / 2)
        return Lattice(
            self.bins, self.basis, self.weights, self._band(_CORE), self.max_delay, log_cutoffs
        )

    def _band(self, trimmed: float) -> slice:
        """The bins left when this share of the typical squared SNR is cut from each end."""
        first, last = np.searchsorted(np.cumsum(self.weights), (trimmed, 1 - trimmed))
        return slice(first, last + 1)

    def fit(self, binned: Binned) -> Reference:
        """The best waveform for data whose frames come from `lattice.anchor`."""
        best = self._walk(binned)
        for band in (self._band(_SHOULDERS), slice(None)):
            offsets = best.coefficients - binned.coefficients, best.times - binned.times
            best = self._climb(binned, band, np.arange(len(binned)), *offsets, best.log_cutoff)
        if self.full_band_search:
            best = self._search_around(binned, best)
        return self.evaluate(binned, best.coefficients, best.times, best.log_cutoff)

    @cached_property
    def _full_band_lattice(self) -> Lattice:
        return replace(self.lattice, band=slice(None))

    def _louder_time(self, binned: Binned, maxima: _Maxima) -> Array:
        snrs = self.evaluate(binned, maxima.coefficients, maxima.times, maxima.log_cutoff).snrs
        return maxima.times[np.arange(len(maxima)), snrs.argmax(axis=1)]

    def _search_around(self, binned: Binned, known: _Maxima) -> _Maxima:
        """A higher maximum of the full band, if one is near. The lattice is centred on the known
        maximum, so this too is free of the guess."""
        time = self._louder_time(binned, known)
        centred = self.reframe(binned, known.coefficients, np.column_stack([time, time]))
        peaks = self._full_band_lattice.peaks(centred.data, centred.weights)
        found = self._climb(centred, slice(None), *peaks)
        rows = np.arange(len(known)) + len(known) * (found.value > known.value + _SAME_VALUE)
        return _Maxima.concatenate([known, found])[rows]

    def _walk(self, binned: Binned) -> _Maxima:
        """Each pass polishes the peaks of the lattice around a centre, then moves the centre to
        the best waveform so far. The walk ends where nothing nearby is better, wherever it began.
        """
        value, cutoff = np.full(len(binned), -np.inf), np.zeros(len(binned))
        best = _Maxima(value, binned.coefficients.copy(), binned.times.copy(), cutoff)
        rows, centred = np.arange(len(binned)), binned
        for _ in range(_MAX_PASSES):
            peaks = self.lattice.peaks(centred.data, centred.weights)
            found = self._climb(centred, self.lattice.band, *peaks)
            better = found.value > best.value[rows] + _SAME_VALUE
            rows, centred, found = rows[better], centred[better], found[better]
            for name, column in best.columns().items():
                column[rows] = getattr(found, name)
            time = self._louder_time(centred, found)
            central = self.lattice.is_central(
                found.coefficients - centred.coefficients, time - centred.times[:, 0]
            )
            rows = rows[~central]
            if not len(rows):
                break
            anchor = self.lattice.anchor(found.coefficients[~central], time[~central])
            centred = self.reframe(binned[rows], *anchor)
        return best

    def polish(self, binned: Binned, log_cutoff: Array) -> Reference:
        """The maximum nearest to each frame, which need not be on the lattice."""
        origin = np.zeros_like(binned.coefficients), np.zeros_like(binned.times)
        found = self._climb(binned, slice(None), np.arange(len(binned)), *origin, log_cutoff)
        return self.evaluate(binned, found.coefficients, found.times, found.log_cutoff)

    def reframe(self, binned: Binned, coefficients: Array, times: Array) -> Binned:
        """The same events in other frames, which must be near enough for the bins to resolve."""
        offsets = self.basis.offsets(coefficients - binned.coefficients, times - binned.times)
        data = unwind(binned.data, offsets @ self.bins.powers)
        return replace(binned, data=data, coefficients=coefficients, times=times)

    def _climb(
        self,
        binned: Binned,
        band: slice,
        events: Array,
        coefficients: Array,
        times: Array,
        log_cutoff: Array,
    ) -> _Maxima:
        """Polish from these offsets from the frames of `events`, and keep each event's best.

        `events` is (starts,), and indexes `binned`; the other arrays have a row for each start.
        """
        # In this unit a time changes the match as much as a coefficient does.
        time_unit = self.lattice.time_step / SPACING
        functions = self.basis.directions @ self.bins.powers[:, band]
        functions[-1] *= time_unit
        lags = binned.times[:, 1:] - binned.times[:, :1]
        delays = np.array([-self.max_delay, self.max_delay]) - lags[..., None]
        points, values = _polish(
            binned.data[..., band],
            binned.weights[..., band],
            functions,
            self.bins.centres[band] ** CUTOFF_STEEPNESS,
            events,
            np.column_stack([coefficients, times / time_unit, log_cutoff]),
            delays / time_unit,
            self.cutoff_penalty,
        )
        n_intrinsic = coefficients.shape[1]
        return _Maxima(
            values,
            binned.coefficients + points[:, :n_intrinsic],
            binned.times + points[:, n_intrinsic:-1] * time_unit,
            points[:, -1],
        )

    def evaluate(
        self, binned: Binned, coefficients: Array, times: Array, log_cutoff: Array
    ) -> Reference:
        """The waveforms with these parameters, and their best amplitudes and phases.

        With z the filter output and N the squared norm, those are |z| / N and arg z, and the SNR is
        |z| / sqrt(N). In the sums k counts detectors, and j bins.
        """
        dechirped = self.reframe(binned, coefficients, times).data
        profile = amplitude_profile(self.bins.centres, log_cutoff)
        outputs = np.einsum("nkj,nj->nk", dechirped, profile)
        norms = np.einsum("nkj,nj->nk", binned.weights, profile**2)
        phases = np.angle(outputs)
        dechirped *= np.exp(-1j * phases)[..., None]
        return Reference(
            coefficients=coefficients,
            times=times,
            log_cutoff=log_cutoff,
            amplitudes=np.abs(outputs) / norms,
            phases=phases,
            snrs=np.abs(outputs) / np.sqrt(norms),
            profile=profile,
            dechirped=dechirped,
        )
