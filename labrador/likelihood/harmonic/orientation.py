"""The compiled integral over sky position, time, polarization and phase, in two stages.

1. Each position and time of `pointing` is given a polarization angle psi, and is judged by one of
   the `guides` alone. With u = (cos 2 psi, sin 2 psi) its output over the network is u . data, and

       snr^2 = |u . data|^2 / (u . gram u).

2. A few of those points are kept, by their odds from that stage, and given every harmonic and the
   four images of `phase`.

If psi or the phase has a prior of its own, the caller gives draws of that prior, which take the
place of the proposal for psi and of the images.

The integrand is the score of `quadrupole.orientation`, with the width in phase of each image. As
there, `integral.py` corrects the chosen point by the exact likelihood, so the constants here can
cost efficiency and cannot bias a result.
"""

import numpy as np

from labrador.arrays import Array
from labrador.likelihood import pointing
from labrador.likelihood.distance import SCORE_SOFTENING
from labrador.likelihood.harmonic.guides import N_GUIDES, fill_guides, highest_ratio, products
from labrador.likelihood.harmonic.phase import N_IMAGES, climb, first_image
from labrador.likelihood.matched_filters import HIGHEST_ORDER
from labrador.likelihood.pointing import ANGLE, BLOCK, COS, PATTERNS, RATIO, SIN, UNIFORM, Scene
from labrador.likelihood.timing import spline_weights
from labrador.model.phasors import cos_and_sin, cos_sin
from labrador.runtime import compiled

DIMENSIONS = 5  # Uniform numbers for each point: three for the sky, one for time, one for psi.

# More columns of the chosen point. IMAGE is the phase of its image, and PEAK that of the top of it.
IMAGE, PEAK, MATCHED, CURVATURE = range(pointing.COLUMNS, pointing.COLUMNS + 4)

# A Cauchy distribution stands in for the likelihood of psi: 1 / (1 + this x) for exp(-x / 2).
_SHARPNESS = 0.7
_TEMPERING = 0.8  # Of the guide's likelihood in the odds, as the other harmonics may disagree.
_NEWTON_STEPS = 3  # Toward the top of an image.
_PARABOLIC = 0.1  # About the error in ln L that a step leaves. Below this one is enough.

# Rows of the work array, after those of `pointing`. Here each block has an array of its own.
_OUTPUTS = pointing.ROWS  # Two complex numbers: one detector's, for plus and cross.
_GRAM = _OUTPUTS + 4  # Three rows: cos-cos, cos-sin and sin-sin.
_DATA = _GRAM + 3  # Two complex numbers.
_TURN = _DATA + 4  # Two rows: u.
_SNR_SQUARED, _ODDS = _TURN + 2, _TURN + 3
_DETECTORS = _ODDS + 1  # Three rows for each: ARRIVAL and PATTERNS.


@compiled
def _add_detector(work: Array, series: Array, norms: Array, kept: int) -> None:
    """Add to `gram` and `data`. The patterns (a, b) turn with psi to cos (a, b) + sin (b, -a).

    `series` is (2, times), `norms` is (3,), and `kept` is this detector's first row.
    """
    pointing.read_series(work, series[0], _OUTPUTS)
    pointing.read_series(work, series[1], _OUTPUTS + 2)
    plus, mixed, cross = norms[0], norms[1], norms[2]
    for j in range(BLOCK):
        a, b = work[PATTERNS, j], work[PATTERNS + 1, j]
        work[_GRAM, j] += a * a * plus + a * b * mixed + b * b * cross
        work[_GRAM + 1, j] += a * b * (plus - cross) + (b * b - a * a) * mixed / 2
        work[_GRAM + 2, j] += b * b * plus - a * b * mixed + a * a * cross
        work[_DATA, j] += a * work[_OUTPUTS, j] + b * work[_OUTPUTS + 2, j]
        work[_DATA + 1, j] += a * work[_OUTPUTS + 1, j] + b * work[_OUTPUTS + 3, j]
        work[_DATA + 2, j] += b * work[_OUTPUTS, j] - a * work[_OUTPUTS + 2, j]
        work[_DATA + 3, j] += b * work[_OUTPUTS + 1, j] - a * work[_OUTPUTS + 3, j]
    for index in range(3):
        for j in range(BLOCK):
            work[kept + index, j] = work[pointing.ARRIVAL + index, j]


@compiled
def _along(matrix: tuple[float, float, float], cos: float, sin: float) -> float:
    """u . matrix u, for a `guides.Symmetric` one."""
    return cos * cos * matrix[0] + 2 * cos * sin * matrix[1] + sin * sin * matrix[2]


@compiled
def _draw_polarization(work: Array) -> None:
    """u is the direction of a Gaussian vector whose precision matrix is

        P = trace(gram) / 2 + _SHARPNESS (highest snr^2 gram - Re data data^H).

    Over the prior, its density is sqrt(det P) / (u . P u). _ODDS is left with the score's volume.
    """
    for j in range(BLOCK):
        work[ANGLE, j] = 2 * np.pi * work[UNIFORM + 4, j]
    cos_sin(work[ANGLE], work[COS], work[SIN])
    for j in range(BLOCK):
        gram = work[_GRAM, j], work[_GRAM + 1, j], work[_GRAM + 2, j]
        data = products(work[_DATA, j], work[_DATA + 1, j], work[_DATA + 2, j], work[_DATA + 3, j])
        highest, level = highest_ratio(data, gram), (gram[0] + gram[2]) / 2 + 1e-30
        # P = L L^T, with L = [[first, 0], [mixed, second]].
        first = np.sqrt(level + _SHARPNESS * max(highest * gram[0] - data[0], 0.0))
        mixed = _SHARPNESS * (highest * gram[1] - data[1]) / first
        second = np.sqrt(max(level + _SHARPNESS * (highest * gram[2] - data[2]) - mixed**2, level))
        sin = work[SIN, j] / second
        cos = (work[COS, j] - mixed * sin) / first
        scale = 1 / np.sqrt(cos * cos + sin * sin)
        cos, sin = cos * scale, sin * scale
        work[_TURN, j], work[_TURN + 1, j] = cos, sin
        work[RATIO, j] *= scale * scale / (first * second)

        norm = max(_along(gram, cos, sin), 1e-30)
        power = min(_along(data, cos, sin) / norm, highest)
        inverse = 1 / (max(power, 0.0) + SCORE_SOFTENING)
        work[_SNR_SQUARED, j], work[_ODDS, j] = power, np.sqrt(norm * inverse)


@compiled
def _take_polarization(work: Array, given: Array) -> None:
    """As `_draw_polarization`, with one angle `given` for each point."""
    for j in range(BLOCK):
        cos, sin = work[_TURN, j], work[_TURN + 1, j] = cos_and_sin(2 * given[j])
        data = products(work[_DATA, j], work[_DATA + 1, j], work[_DATA + 2, j], work[_DATA + 3, j])
        gram = work[_GRAM, j], work[_GRAM + 1, j], work[_GRAM + 2, j]
        norm = max(_along(gram, cos, sin), 1e-30)
        power = max(_along(data, cos, sin), 0.0) / norm
        work[_SNR_SQUARED, j], work[_ODDS, j] = power, np.sqrt(norm / (power + SCORE_SOFTENING))


@compiled
def _volume(distance: float, power: float, dilution: Array, per_mpc: float) -> float:
    """The score without its exponential."""
    place = np.uint32(min(distance * per_mpc, len(dilution) - 1.0))
    return float(distance**3 * dilution[place] / (power + SCORE_SOFTENING))


@compiled
def _weigh(blocks: Array, dilution: Array, per_mpc: float) -> float:
    """Fill _ODDS, which holds the distance until then, and give their sum."""
    highest = total = 0.0
    for work in blocks:
        for j in range(BLOCK):
            if work[_SNR_SQUARED, j] > highest and work[RATIO, j] > 0:
                highest = work[_SNR_SQUARED, j]
    for work in blocks:
        for j in range(BLOCK):
            power = max(min(work[_SNR_SQUARED, j], highest), 0.0)
            volume = _volume(work[_ODDS, j], power, dilution, per_mpc)
            work[_ODDS, j] = work[RATIO, j] * volume * np.exp(_TEMPERING * (power - highest) / 2)
            total += work[_ODDS, j]
    return total


@compiled
def _sum_network(
    work: Array, j: int, series: Array, row: int, norms: Array, orders: Array, sums: Array
) -> None:
    """The sums of `phase` for point `j` of the waveform in this `row` of `series`."""
    sums[:] = 0
    cos, sin = work[_TURN, j], work[_TURN + 1, j]
    for k in range(len(norms)):
        first = _DETECTORS + 3 * k
        earliest, weights = spline_weights(work[first, j])
        a, b = work[first + 1, j], work[first + 2, j]
        patterns = a * cos + b * sin, b * cos - a * sin
        for harmonic in range(len(orders)):
            real = imag = 0.0
            for p in range(2):
                for offset in range(4):
                    sample = series[harmonic, row, p, k, np.uint32(earliest + offset)]
                    real += patterns[p] * weights[offset] * sample.real
                    imag += patterns[p] * weights[offset] * sample.imag
            sums[0, orders[harmonic]] += complex(real, imag)
        plus, mixed, cross = patterns[0] ** 2, patterns[0] * patterns[1], patterns[1] ** 2
        for lag in range(HIGHEST_ORDER):
            n_0, n_1, n_2 = norms[k, lag, 0], norms[k, lag, 1], norms[k, lag, 2]
            sums[1, lag] += complex(
                plus * n_0.real + mixed * n_1.real + cross * n_2.real,
                plus * n_0.imag + mixed * n_1.imag + cross * n_2.imag,
            )


@compiled
def _score_images(
    sums: Array, dilution: Array, per_mpc: float, volumes: Array, exponents: Array
) -> None:
    """Each image's score is its volume times the exponential of its exponent."""
    turn, sign = first_image(sums), 1.0
    for image in range(N_IMAGES):
        moved = turn
        for _ in range(_NEWTON_STEPS):
            step, height, curvature, norm = climb(sums, moved, sign)
            if abs(step**3) * height**2 < _PARABOLIC:
                break
            cos, sin = cos_and_sin(step)
            moved *= complex(cos, sin)
        distance = np.sqrt(norm / (height**2 + SCORE_SOFTENING))
        width = np.sqrt((4 * height + 1) / (curvature + 1))  # Over that of the quadrupole alone.
        volumes[image] = _volume(distance, height**2, dilution, per_mpc) * width
        exponents[image] = height**2 / 2
        turn, sign = 1j * turn, -sign


@compiled
def _score_phases(
    sums: Array, phases: Array, dilution: Array, per_mpc: float, volumes: Array, exponents: Array
) -> None:
    """As `_score_images`, at each of these `phases` itself."""
    for index in range(len(phases)):
        cos, sin = cos_and_sin(phases[index])
        output, norm, power = 0.0, sums[1, 0].real, 1 + 0j
        for m in range(1, HIGHEST_ORDER + 1):
            power *= complex(cos, sin)
            output += (sums[0, m] * power.conjugate()).real
            norm += 2 * (sums[1, m] * power).real
        norm = max(norm, 1e-30)
        squared = max(output, 0.0) ** 2 / norm
        distance = np.sqrt(norm / (squared + SCORE_SOFTENING))
        volumes[index] = _volume(distance, squared, dilution, per_mpc)
        exponents[index] = squared / 2


@compiled
def _record(work: Array, j: int, image: int, sums: Array, chosen: Array) -> None:
    """Write point `j` to `chosen`, and give its `sums` the sign of this image."""
    turn = first_image(sums)
    phase = chosen[IMAGE] = np.arctan2(turn.imag, turn.real) + image * np.pi / 2
    sums[0] *= 1 - 2 * (image % 2)
    for _ in range(_NEWTON_STEPS):
        step, chosen[MATCHED], chosen[CURVATURE], _ = climb(sums, np.exp(1j * phase), 1.0)
        phase += step
    chosen[PEAK] = phase
    pointing.record(work, j, chosen)
    angle = np.arctan2(work[_TURN + 1, j], work[_TURN, j])
    chosen[pointing.POLARIZATION] = (angle + image * np.pi) / 2


@compiled
def integrate(
    series: Array,
    norms: Array,
    orders: Array,
    scene: Scene,
    randoms: Array,
    given: tuple[Array, Array],
    visits: Array,
) -> tuple[Array, Array, Array]:
    """For each waveform: the log of the score's integral, one point drawn by its weight, and the
    sums of `phase` there.

    series, norms   Those of `Waveforms`.
    orders          (harmonics,): m.
    randoms         (waveforms, DIMENSIONS + 2), uniform: the shift of the lattice, that of the comb
                    which keeps points for the second stage, and the choice among those.
    given           Draws of psi, (waveforms, BLOCK), and of the phase, (waveforms, any number).
                    Either has no columns if it is not needed. The chosen phase is then PEAK.
    visits          (3, waveforms, points to keep): gets the height, azimuth and log weight of each.
                    A point that is kept many times fills one place, and leaves the rest at -inf.
    """
    allowed, locations, tensors, sky, (table, per_mpc), lattice = scene
    count, n_times, n_kept = len(norms), series.shape[4], visits.shape[2]
    log_integrals, chosen = np.full(count, -np.inf), np.zeros((count, CURVATURE + 1))
    sums = np.zeros((count, 2, HIGHEST_ORDER + 1), np.complex128)
    blocks = np.zeros((len(lattice), _DETECTORS + 3 * len(locations), BLOCK))
    snrs, ones = np.empty((N_GUIDES, len(locations), n_times)), np.ones(len(locations))
    guides = np.empty((N_GUIDES, len(locations), 2, n_times), np.complex64)
    guide_norms = np.empty((N_GUIDES, len(locations), 3))
    places, factors = np.empty(n_kept, np.int64), np.empty(n_kept)
    polarizations, phases = given
    n_images = phases.shape[1] if phases.size else N_IMAGES
    volumes, exponents = np.empty((n_kept, n_images)), np.empty((n_kept, n_images))
    weights = np.empty((n_kept, n_images))
    visits[:2], visits[2] = 0.0, -np.inf
    for row in range(count):
        waveform = series, row, norms[row], orders
        n_guides = fill_guides(waveform, guides, guide_norms, snrs)
        peaks = [pointing.loudest_peak(snrs[guide], ones) for guide in range(n_guides)]
        for block in range(len(blocks)):
            work, guide = blocks[block], block % n_guides
            pointing.shift_lattice(work, lattice[block], randoms[row])
            pointing.draw_sky(work, *sky)
            pointing.draw_times(work, locations, peaks[guide], n_times, allowed[row])
            work[_GRAM : _DATA + 4] = 0
            for k in range(len(locations)):
                pointing.arrive(work, locations[k], tensors[k], n_times)
                _add_detector(work, guides[guide, k], guide_norms[guide, k], _DETECTORS + 3 * k)
            if polarizations.size:
                _take_polarization(work, polarizations[row])
            else:
                _draw_polarization(work)
        spacing = _weigh(blocks, table, per_mpc) / n_kept
        if not spacing > 0:
            continue

        # Systematic resampling: a point is kept once for each tooth of a comb within its odds.
        tooth, distinct = randoms[row, DIMENSIONS] * spacing, 0
        for place in range(len(blocks) * BLOCK):
            block, j = place // BLOCK, place % BLOCK
            odds = blocks[block, _ODDS, j]
            tooth -= odds
            if tooth < 0 and distinct < n_kept:
                work, covered = blocks[block], np.ceil(-tooth / spacing) * spacing
                tooth += covered
                places[distinct], factors[distinct] = place, work[RATIO, j] * covered / odds
                _sum_network(work, j, series, row, norms[row], orders, sums[row])
                scores = volumes[distinct], exponents[distinct]
                if phases.size:
                    _score_phases(sums[row], phases[row], table, per_mpc, *scores)
                else:
                    _score_images(sums[row], table, per_mpc, *scores)
                distinct += 1
        highest, total = exponents[:distinct].max(), 0.0
        for index in range(distinct):
            added, block, j = 0.0, places[index] // BLOCK, places[index] % BLOCK
            for image in range(n_images):
                excess = exponents[index, image] - highest
                weights[index, image] = factors[index] * volumes[index, image] * np.exp(excess)
                added += weights[index, image]
            visits[0, row, index] = blocks[block, pointing.HEIGHT, j]
            visits[1, row, index] = blocks[block, pointing.AZIMUTH, j]
            visits[2, row, index] = np.log(added) + highest
            total += added
        if not total > 0:
            continue

        cumulative = np.cumsum(weights[:distinct])
        pick = np.searchsorted(cumulative[:-1], randoms[row, DIMENSIONS + 1] * total, side="right")
        index, image = pick // n_images, pick % n_images
        block, j = places[index] // BLOCK, places[index] % BLOCK
        _sum_network(blocks[block], j, series, row, norms[row], orders, sums[row])
        _record(blocks[block], j, 0 if phases.size else image, sums[row], chosen[row])
        if phases.size:
            chosen[row, PEAK] = phases[row, image]
        chosen[row, pointing.LOG_SCORE] = np.log(volumes[index, image]) + exponents[index, image]
        log_integrals[row] = np.log(total / (n_images * len(blocks) * BLOCK)) + highest
    return log_integrals, chosen, sums
