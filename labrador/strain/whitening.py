"""An event's data as series in time."""

import numpy as np
import scipy.fft

from labrador.arrays import Array
from labrador.strain.event import Event


class TimeGrid:
    """Samples over one period of an event's data, fine enough for its band.

    The period ends halfway through whatever is not usable after the event's time.
    """

    def __init__(self, event: Event, oversampling: float = 1.0) -> None:
        self.event, duration = event, 1 / event.resolution
        self.indices = np.rint(event.frequencies * duration).astype(int)
        least = int(2 * oversampling * self.indices[-1]) + 2
        self.length = scipy.fft.next_fast_len(least, real=True)
        self.step = duration / self.length
        lead = min(event.lead_time, duration - event.trail_time)
        start = -lead - (duration - lead - event.trail_time) / 2
        self.times = start + self.step * np.arange(self.length)
        self.is_usable = (self.times >= -lead) & (self.times <= event.trail_time)
        self._shift = np.exp(2j * np.pi * event.frequencies * start)

    def series(self, spectra: Array) -> Array:
        """The inverse Fourier transform of rows on the event's frequencies."""
        padded = np.zeros((*spectra.shape[:-1], self.length // 2 + 1), np.complex128)
        padded[..., self.indices] = spectra * self._shift
        return np.asarray(scipy.fft.irfft(padded, self.length) / self.step)

    def spectrum(self, series: Array) -> Array:
        return np.asarray(scipy.fft.rfft(series)[..., self.indices] * self.step / self._shift)

    @property
    def bandwidths(self) -> Array:
        return np.asarray((self.event.inverse_psd > 0).sum(axis=1) * self.event.resolution)

    def whitened(self, strain: Array) -> Array:
        """One row for each detector, in which its noise has unit variance."""
        scale = np.sqrt(self.event.inverse_psd / self.bandwidths[:, None])
        return self.series(strain * scale)
