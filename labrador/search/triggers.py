"""The trigger search: from a GPS time to the guess that the reference fit starts from.

Slices of chirp mass are searched outward from the hint, or from the heaviest. The light ones
are skipped only after a clear signal that its template fits across the band, so a wrong hint costs
time and does not change the answer.
"""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.physics.limits import CHIRP_MASS_RANGE
from labrador.search.bank import build_bank, typical_cutoff
from labrador.search.basis import amplitude_profile
from labrador.search.bins import Binned, Bins
from labrador.search.filtering import HIGHEST_FREQUENCY, loudest_template
from labrador.search.reference import Reference, ReferenceFitter
from labrador.strain.observation import Observation

_SLICES = np.geomspace(*CHIRP_MASS_RANGE, 22)
_NEIGHBOURS = 2  # Slices to either side of a signal that must be searched too.
_ALWAYS_SEARCHED = 9.0  # Heavier slices cost little, and may hold a second mode.
_GROUP_SIZE = 256
_POLISHED = 6  # Candidates of each slice.
_NEGLECTED_POWER = 0.03  # At low frequencies, where it would take most of the templates.
_CLEAR_SNR = 9.5  # In two detectors.
_NOISE_PER_DETECTOR = 8.0  # The squared SNR that the search gains from the noise of one more.
_BANDS = 8


@dataclass(frozen=True)
class Trigger:
    chirp_mass: float  # Of a binary near the template, in the detector frame.
    snr: float  # The root of the detectors' summed squares, each at its own phase and amplitude.
    expansions: Array  # (detectors, 5): the template's phase, as in `post_newtonian`.
    log_cutoff: float  # ln of the frequency in Hz at which the template ends.
    louder: int  # The index of a detector.
    rank: float  # Like a log likelihood, less the log of the number of templates tried.
    is_clear: bool  # Louder than noise, and fitted across the band.


def noise_allowance(snr: float, n_detectors: int) -> float:
    """A threshold on the search's SNR in two detectors, for another number of them."""
    return float(np.sqrt(snr**2 + _NOISE_PER_DETECTOR * (n_detectors - 2)))


def _fits_across_the_band(binned: Binned, reference: Reference) -> Array:
    """Allen's (2005) chi-squared test: whether the SNR comes evenly from bands of equal power."""
    power = binned.weights * reference.profile[:, None] ** 2
    band = (np.cumsum(power, axis=-1) / power.sum(axis=-1, keepdims=True) * _BANDS).astype(int)
    residual = reference.dechirped * reference.profile[:, None]
    residual -= reference.amplitudes[..., None] * power
    chi_squared = np.zeros(len(binned))
    for index in range(_BANDS):
        inside = np.minimum(band, _BANDS - 1) == index
        variance = np.maximum(np.sum(power * inside, axis=-1), 1e-30)
        chi_squared += np.sum(np.abs(np.sum(residual * inside, axis=-1)) ** 2 / variance, axis=1)
    freedom = 2 * power.shape[1] * (_BANDS - 1)
    return chi_squared < freedom + 4 * np.sqrt(2 * freedom) + 0.03 * reference.network_snr**2


def _search_slice(
    observation: Observation, low: float, high: float, window: float
) -> Trigger | None:
    cutoff, event = typical_cutoff(np.sqrt(low * high)), observation.holding(low)
    lowest = event.lowest_frequency(low)
    if lowest > min(cutoff, event.frequencies[-1], HIGHEST_FREQUENCY) / 2:
        return None
    event = event.within(lowest, np.inf)
    bins = Bins(lowest, event.frequencies[-1], 256)
    weights = bins.sum(event.inspiral_weights, event.frequencies)
    unit = 1 / np.sqrt(weights.sum())
    typical = weights * amplitude_profile(bins.centres, np.log(cutoff)) ** 2
    start = np.searchsorted(np.cumsum(typical.sum(axis=0)), _NEGLECTED_POWER * typical.sum())
    narrow = event.within(bins.edges[start], HIGHEST_FREQUENCY)
    narrow_bins = Bins(narrow.frequencies[0], narrow.frequencies[-1], 128)
    narrow_weights = narrow_bins.sum(narrow.inspiral_weights, narrow.frequencies)
    narrow_weights *= amplitude_profile(narrow_bins.centres, np.log(cutoff)) ** 2
    bank, basis = build_bank(low, high, narrow_bins, narrow_weights)

    found = []
    for first in range(0, len(bank), _GROUP_SIZE):
        group = bank[first : first + _GROUP_SIZE]
        snr, template, times = loudest_template(narrow, basis, group, window)
        found.append((snr, first + template, times))
    loudest = sorted(found, key=lambda item: -item[0])[:_POLISHED]
    snrs, templates, times = (np.array(column) for column in zip(*loudest, strict=True))
    candidates = bank[templates]
    times = times + candidates.time[:, None]

    frames = basis.expansions(candidates.coefficients, times)
    binned = Binned(
        np.array([bins.dechirp(event, frame) for frame in frames]) * unit,
        np.tile(weights * unit**2, (len(frames), 1, 1)),
        np.full(len(frames), unit),
        candidates.coefficients,
        times,
    )
    fitter = ReferenceFitter(
        bins,
        basis,
        typical.sum(axis=0) / typical.sum(),
        event.network.longest_delay,
        (cutoff / 3, cutoff * 3),
    )
    polished = fitter.polish(binned, candidates.log_cutoff)
    # Polishing recovers what the bank misses, but can also carry a template out of its slice.
    ranks = (snrs**2 + polished.network_snr**2) / 4 - np.log(len(bank))
    is_loud = polished.network_snr > noise_allowance(_CLEAR_SNR, len(event.detectors))
    is_clear = is_loud & _fits_across_the_band(binned, polished)
    best = ranks.argmax()
    return Trigger(
        chirp_mass=float(candidates.chirp_mass[best]),
        snr=float(polished.network_snr[best]),
        expansions=basis.expansions(polished.coefficients, polished.times)[best],
        log_cutoff=float(polished.log_cutoff[best]),
        louder=int(polished.snrs[best].argmax()),
        rank=float(ranks[best]),
        is_clear=bool(is_clear[best]),
    )


def find_triggers(
    observation: Observation,
    window: float,
    hint: float | None = None,
    chirp_mass_range: tuple[float, float] = CHIRP_MASS_RANGE,
) -> list[Trigger]:
    """Signals that merge within `window` seconds of the event's GPS time, the likeliest first.

    There is one for each slice that was searched, and neighbours often hold the same signal.
    """
    low, high = chirp_mass_range
    waiting = [k for k in range(len(_SLICES) - 1) if _SLICES[k + 1] > low and _SLICES[k] < high]
    focus = int(np.searchsorted(_SLICES, min(hint or high, _SLICES[-1]))) - 1
    found: list[Trigger] = []
    while waiting:
        waiting.remove(index := min(waiting, key=lambda k: (abs(k - focus), -k)))
        is_far = abs(index - focus) > _NEIGHBOURS
        if found and found[0].is_clear and is_far and _SLICES[index] < _ALWAYS_SEARCHED:
            continue
        if trigger := _search_slice(observation, _SLICES[index], _SLICES[index + 1], window):
            found = sorted([*found, trigger], key=lambda item: -item.rank)
            if found[0] is trigger and trigger.is_clear:
                focus = index
    if not found:
        event = observation.holding(low)
        raise InputError(
            f"{event.lead_time:.1f} s of data before the merger, up to "
            f"{event.frequencies[-1]:g} Hz, cannot hold a signal of chirp mass {low:g}-{high:g}"
        )
    return found
