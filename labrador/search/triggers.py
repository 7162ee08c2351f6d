"""The trigger search: from a GPS time to the guess that the reference fit starts from.

Slices of chirp mass are searched outward from the hint, or from the heaviest. The light ones
are skipped only after a clear signal that its template fits across the band, so a wrong hint costs
time and does not change the answer. After any other loud signal they are first searched in the top
of the band alone, which takes few templates and would show a rival as loud.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model.limits import PAPER_RANGES, WIDE_RANGES
from labrador.search.bank import build_bank, typical_cutoff
from labrador.search.basis import amplitude_profile
from labrador.search.bins import Binned, Bins
from labrador.search.filtering import HIGHEST_FREQUENCY, Coincidences, loud_templates
from labrador.search.reference import Reference, ReferenceFitter
from labrador.search.slice_data import SliceData
from labrador.strain.observation import Observation

# Each spans a factor of 1.26 in chirp mass, and one ends where the paper's prior does.
_SLICES = np.append(
    np.geomspace(*PAPER_RANGES.chirp_mass, 22),
    np.geomspace(PAPER_RANGES.chirp_mass[1], WIDE_RANGES.chirp_mass[1], 5)[1:],
)
_NEIGHBOURS = 2  # Slices to either side of a signal that must be searched too.
_ALWAYS_SEARCHED = 9.0  # Heavier slices cost little, and may hold a second mode.
_EXAMPLES = 256  # Templates that show how far the phases of a slice range.
_POLISHED = 4  # Candidates of each slice.
_SAME_PHASE, _SAME_TIME = 1.0, 0.03  # Radians RMS, and seconds: nearer candidates are of one peak.
_MOST_GAIN = 1.15  # In squared SNR: about what a signal loses to the nearest template, at worst.
_NEGLECTED_POWER = 0.03  # At low frequencies, where it would take most of the templates.
_CLEAR_SNR = 9.5  # In two detectors.
# In the top of the band: the SNR that a rival is to have there, and that which calls for the whole.
_RIVAL_SNR, _SUSPECT_SNR = 12.0, 8.5
_TOP_SHARES = (0.25, 0.75)  # Of the squared SNR: the least, and the most that saves any time.
_NOISE_PER_DETECTOR = 8.0  # The squared SNR that the search gains from the noise of one more.
_HEARD_SNR = 4.0  # In one detector, for a template and a time that another has fixed.
_BANDS = 8
# Of the squared SNR: what a real signal adds to the chi-squared, since no template is exact. It is
# more where many more cycles are heard, as in a planned detector.
_MISMATCH, _WIDE_MISMATCH = 0.03, 0.2


@dataclass(frozen=True)
class Trigger:
    chirp_mass: float  # Of a binary near the template, in the detector frame.
    snr: float  # The root of the detectors' summed squares, each at its own phase and amplitude.
    expansions: Array  # (detectors, 5): the template's phase, as in `post_newtonian`.
    log_cutoff: float  # ln of the frequency in Hz at which the template ends.
    louder: int  # The index of a detector.
    rank: float  # Like a log likelihood, less the log of the number of templates tried.
    is_clear: bool  # Louder than noise, and fitted across the band.
    is_coincident: bool = True  # Whether a second detector hears it, if there is one.


def noise_allowance(snr: float, n_detectors: int) -> float:
    """A threshold on the search's SNR in two detectors, for another number of them."""
    return float(np.sqrt(snr**2 + _NOISE_PER_DETECTOR * (n_detectors - 2)))


def _fits_across_the_band(binned: Binned, reference: Reference, mismatch: float) -> Array:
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
    return chi_squared < freedom + 4 * np.sqrt(2 * freedom) + mismatch * reference.network_snr**2


def _distinct(found: Coincidences) -> Coincidences:
    """The loudest, and then each time the loudest that is unlike all before it."""
    coefficients, snr = found.templates.coefficients, found.snr.copy()
    rows: list[int] = []
    while len(rows) < _POLISHED and snr.max() >= 0:
        rows.append(row := int(snr.argmax()))
        is_near = np.linalg.norm(coefficients - coefficients[row], axis=1) < _SAME_PHASE
        snr[is_near & (np.abs(found.times - found.times[row]).min(axis=1) < _SAME_TIME)] = -1
    return found[np.array(rows)]


def _search_slice(
    observation: Observation, index: int, mass_ratio_min: float, window: float, share: float = 1.0
) -> list[Trigger]:
    """In the top of the band that has this `share` of the squared SNR."""
    low, high = _SLICES[index : index + 2]
    cutoff, event = typical_cutoff(np.sqrt(low * high)), observation.holding(low)
    lowest, top = event.lowest_frequency(low), min(event.frequencies[-1], HIGHEST_FREQUENCY)
    if lowest > min(cutoff, top) / 2:
        return []

    def power_in(bins: Bins) -> Array:
        profile = amplitude_profile(bins.centres, np.log(cutoff))
        return bins.sum(event.inspiral_weights, event.frequencies) * profile**2

    bins = Bins(lowest, event.frequencies[-1], 256)
    if share < 1:
        below = np.cumsum(power_in(bins).sum(axis=0))
        lowest = min(bins.edges[np.searchsorted(below, (1 - share) * below[-1])], top / 2)
        bins = Bins(lowest, bins.high, bins.count)
    typical = power_in(bins).sum(axis=0)
    start = np.searchsorted(np.cumsum(typical), _NEGLECTED_POWER * typical.sum())
    narrow = Bins(bins.edges[start], top, 128)
    bank, basis = build_bank(low, high, mass_ratio_min, narrow, power_in(narrow))
    examples = bank[:: len(bank) // _EXAMPLES + 1]
    phases = basis.expansions(examples.coefficients, examples.time[:, None])[:, 0]
    heard, delay = SliceData.of(event, lowest, phases, window), event.network.longest_delay
    found = _distinct(loud_templates(heard.within(narrow.low, top), basis, bank, window, delay))

    templates = found.templates
    times = found.times + templates.time[:, None]
    frames = basis.expansions(templates.coefficients, times)
    binned = Binned(
        np.array([heard.dechirped(bins.edges, frame) for frame in frames]),
        np.tile(bins.sum(heard.weights, heard.frequencies), (len(frames), 1, 1)),
        np.full(len(frames), heard.unit),
        templates.coefficients,
        times,
    )
    fitter = ReferenceFitter(bins, basis, typical / typical.sum(), delay, (cutoff / 3, cutoff * 3))
    polished = fitter.polish(binned, templates.log_cutoff)
    # Polishing recovers what the bank misses, but can also carry a template out of its slice.
    powers = np.minimum((found.snr**2 + polished.network_snr**2) / 2, _MOST_GAIN * found.snr**2)
    ranks = powers / 2 - np.log(len(bank))
    is_loud = polished.network_snr > noise_allowance(_CLEAR_SNR, len(event.detectors))
    mismatch = _WIDE_MISMATCH if event.is_beyond_today else _MISMATCH
    is_clear = is_loud & _fits_across_the_band(binned, polished, mismatch)
    expansions = basis.expansions(polished.coefficients, polished.times)
    return [
        Trigger(
            chirp_mass=float(templates.chirp_mass[row]),
            snr=float(polished.network_snr[row]),
            expansions=expansions[row],
            log_cutoff=float(polished.log_cutoff[row]),
            louder=int(polished.snrs[row].argmax()),
            rank=float(ranks[row]),
            is_clear=bool(is_clear[row]),
            is_coincident=bool(np.sort(polished.snrs[row])[-2:][0] > _HEARD_SNR),
        )
        for row in range(len(found))
    ]


def _is_alone(best: Trigger, search: Callable[[float], list[Trigger]]) -> bool:
    """Whether a slice holds no rival. A strongly precessing signal is loud and not clear, and so is
    the echo of a louder signal in templates that are too heavy for it."""
    count = len(best.expansions)
    share = max(noise_allowance(_RIVAL_SNR, count) ** 2 / max(best.snr, 1) ** 2, _TOP_SHARES[0])
    if best.is_clear or not best.is_coincident or share > _TOP_SHARES[1]:
        return best.is_clear
    return all(item.snr < noise_allowance(_SUSPECT_SNR, count) for item in search(share))


def slice_of(chirp_mass: float) -> tuple[float, float]:
    """The ends of the slice that holds it. The first and the last go on for ever."""
    index = np.searchsorted(_SLICES[1:-1], chirp_mass)
    ends = [0.0, *_SLICES[1:-1].tolist(), np.inf]
    return ends[index], ends[index + 1]


def find_triggers(
    observation: Observation,
    window: float,
    hint: float | None = None,
    chirp_mass_range: tuple[float, float] = PAPER_RANGES.chirp_mass,
    mass_ratio_min: float = PAPER_RANGES.mass_ratio_min,
) -> list[Trigger]:
    """Signals that merge within `window` seconds of the event's GPS time, the likeliest first.

    There are a few for each slice that was searched, and many of them may be of one signal.
    """
    low, high = chirp_mass_range
    waiting = [k for k in range(len(_SLICES) - 1) if _SLICES[k + 1] > low and _SLICES[k] < high]
    focus = int(np.searchsorted(_SLICES, min(hint or high, _SLICES[-1]))) - 1
    found: list[Trigger] = []
    while waiting:
        waiting.remove(index := min(waiting, key=lambda k: (abs(k - focus), -k)))
        is_far = abs(index - focus) > _NEIGHBOURS
        search = partial(_search_slice, observation, index, mass_ratio_min, window)
        if found and is_far and _SLICES[index] < _ALWAYS_SEARCHED and _is_alone(found[0], search):
            continue
        found = sorted(found + (new := search()), key=lambda item: -item.rank)
        if any(trigger is found[0] and trigger.is_clear for trigger in new):
            focus = index
    if not found:
        event = observation.holding(low)
        raise InputError(
            f"{event.lead_time:.1f} s of data before the merger, up to "
            f"{event.frequencies[-1]:g} Hz, cannot hold a signal of chirp mass {low:g}-{high:g}"
        )
    return found
