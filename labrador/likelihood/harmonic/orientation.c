/* The integral over sky position, time, polarization and phase, in two stages.
 *
 * 1. Each position and time of pointing.h is given a polarization angle psi, and is judged by one
 *    of the guides alone. With u = (cos 2 psi, sin 2 psi) its output over the network is u . data:
 *
 *        snr^2 = |u . data|^2 / (u . gram u).
 *
 * 2. A few of those points are kept, by their odds from that stage, and given every harmonic and
 *    the four images of phase.h.
 *
 * If psi or the phase has a prior of its own, the caller gives draws of that prior, which take the
 * place of the proposal for psi and of the images.
 *
 * The integrand is the score of quadrupole/orientation.c, with the width in phase of each image. As
 * there, integral.py corrects the chosen point by the exact likelihood, so the constants here can
 * cost efficiency and cannot bias a result.
 */
#include "likelihood/harmonic/guides.h"
#include "likelihood/pointing.h"

#define DIMENSIONS 5 /* Uniform numbers for a point: three for the sky, one for time, one for psi. */
/* IMAGE is the phase of the chosen point's image, and PEAK that of the top of it. */
enum { IMAGE = OWN_COLUMNS, PEAK, MATCHED, CURVATURE };

/* A Cauchy distribution stands in for the likelihood of psi: 1 / (1 + this x) for exp(-x / 2). */
#define SHARPNESS 0.7f
#define TEMPERING 0.8f /* Of the guide's likelihood in the odds, as other harmonics may disagree. */
#define NEWTON_STEPS 3 /* Toward the top of an image. */
#define PARABOLIC 0.1f /* About the error in ln L that a step leaves. Below this one is enough. */

typedef struct {
    float gram[3][BLOCK]; /* cos-cos, cos-sin and sin-sin. */
    float data[4][BLOCK]; /* Two complex numbers. */
} Network;

typedef struct {
    size n_steps;
    const float *logs;
    float per_unit; /* Steps for a distance of one, as the waveform is scaled. */
} Dilution;

/* The patterns (a, b) turn with psi to cos (a, b) + sin (b, -a). */
INLINE void add_detector(Network *network, const Arrivals *arrivals, const float series[][4], Symmetric n) {
    float z[BLOCK][4];
    read_series(arrivals, 4, series, z);
    SIMD(j, BLOCK) {
        float a = arrivals->plus[j], b = arrivals->cross[j];
        network->gram[0][j] += a * a * n.xx + 2 * a * b * n.xy + b * b * n.yy;
        network->gram[1][j] += a * b * (n.xx - n.yy) + (b * b - a * a) * n.xy;
        network->gram[2][j] += b * b * n.xx - 2 * a * b * n.xy + a * a * n.yy;
        FOR(c, 2) {
            network->data[c][j] += a * z[j][c] + b * z[j][2 + c];
            network->data[2 + c][j] += b * z[j][c] - a * z[j][2 + c];
        }
    }
}

/* The log of the score without its exponential and dilution; and the `distance`. */
INLINE float log_volume(float norm, float power, float *distance) {
    float inverse = 1 / (power + SCORE_SOFTENING), own = *distance = sqrtf(norm * inverse);
    return 3 * single_log(own) + single_log(inverse);
}

INLINE void add_dilution(Dilution dilution, size count, const float *distances, float *logs) {
    FOR(j, count) logs[j] += diluted(distances[j] * dilution.per_unit, dilution.n_steps, dilution.logs);
}

/* Fill `turns` with u, and give each point its `log_odds`. Unless psi is `given`, u is the
 * direction of a Gaussian vector whose precision matrix is
 *
 *     P = trace(gram) / 2 + SHARPNESS (highest snr^2 gram - Re data data^H).
 *
 * Over the prior, its density is sqrt(det P) / (u . P u). */
INLINE void polarize(Points *points, const Network *network, bool is_given, const double *given,
                     Dilution dilution, float turns[2][BLOCK], float log_odds[BLOCK]) {
    float distances[BLOCK];
    SIMD(j, BLOCK) {
        Symmetric gram = {network->gram[0][j], network->gram[1][j], network->gram[2][j]};
        complex64 x = COMPLEX(network->data[0][j], network->data[1][j]);
        complex64 y = COMPLEX(network->data[2][j], network->data[3][j]);
        float highest = highest_ratio(x, y, gram), level = (gram.xx + gram.yy) / 2 + 1e-15f;
        complex64 turn = single_phasor(is_given ? (float)(given[j] / PI) : points->uniform[4][j]);
        float cos = RE(turn), sin = IM(turn);
        if (!is_given) {
            /* P = L L^T, with L = [[first, 0], [mixed, second]]. These are their inverses. */
            float first = 1 / sqrtf(level + SHARPNESS * MAX(highest * gram.xx - POWER(x), 0.f));
            float mixed = SHARPNESS * (highest * gram.xy - RE(x * CONJ(y))) * first;
            float second = level + SHARPNESS * (highest * gram.yy - POWER(y)) - mixed * mixed;
            second = 1 / sqrtf(MAX(second, level));
            sin *= second, cos = (cos - mixed * sin) * first;
            float scale = 1 / sqrtf(cos * cos + sin * sin);
            cos *= scale, sin *= scale;
            points->ratio[j] *= (scale * first) * (scale * second);
        }
        turns[0][j] = cos, turns[1][j] = sin;
        float norm = MAX(cos * cos * gram.xx + 2 * cos * sin * gram.xy + sin * sin * gram.yy, 1e-6f * level);
        float power = MIN(POWER(cos * x + sin * y) / norm, 1.001f * highest);
        log_odds[j] = log_volume(norm, power, &distances[j]) + single_log(points->ratio[j]);
        log_odds[j] = MAX(log_odds[j] + TEMPERING * power / 2, NO_WEIGHT);
    }
    add_dilution(dilution, BLOCK, distances, log_odds);
}

/* The `Sums` of point `j`, as sixteen floats. `packed` has every order's series for each detector,
 * time and polarization. */
INLINE void sum_network(Waveform w, const floats packed[][w.n_times][2], const floats norms[][3],
                        const Arrivals *arrivals, const float turns[2][BLOCK], size j, floats sums[2]) {
    floats outputs = {0}, norm = {0};
    FOR(k, w.n_detectors) {
        size first = (size)arrivals[k].time[j] - 1;
        float past = arrivals[k].time[j] - (first + 1), weights[4] = SPLINE_WEIGHTS(past);
        float a = arrivals[k].plus[j], b = arrivals[k].cross[j];
        float plus = a * turns[0][j] + b * turns[1][j], cross = b * turns[0][j] - a * turns[1][j];
        FOR(tap, 4) outputs += weights[tap] * (plus * packed[k][first + tap][0] + cross * packed[k][first + tap][1]);
        norm += plus * plus * norms[k][0] + plus * cross * norms[k][1] + cross * cross * norms[k][2];
    }
    sums[0] = w.scale * outputs, sums[1] = norm;
}

INLINE Sums sums_at(size room, const float kept[16][room], size i) {
    Sums sums;
    FOR(m, N_ORDERS) {
        sums.outputs[m] = COMPLEX(kept[2 * m][i], kept[2 * m + 1][i]);
        sums.norms[m] = COMPLEX(kept[8 + 2 * m][i], kept[9 + 2 * m][i]);
    }
    return sums;
}

/* The log scores of the first `count` kept points, in the image whose `first` is given. */
static void score_image(size count, size room, const float kept[16][room], const float first[2][room],
                        int image, Dilution dilution, float *log_scores) {
    float turns[2][count], distances[count], sign = image % 2 ? -1 : 1;
    complex64 quarter = (complex64[]){1, I, -1, -I}[image];
    SIMD(i, count) {
        complex64 turn = COMPLEX(first[0][i], first[1][i]) * quarter;
        turns[0][i] = RE(turn), turns[1][i] = IM(turn);
    }
    for (int steps = 0, is_short = 1; steps < NEWTON_STEPS && is_short; steps++) {
        is_short = 0;
        SIMD(i, count) {
            complex64 turn = COMPLEX(turns[0][i], turns[1][i]);
            Climb top = climb(sums_at(room, kept, i), turn, sign);
            float power = top.height * top.height;
            is_short |= fabsf(top.step * top.step * top.step) * power >= PARABOLIC;
            turn *= single_phasor(top.step / (float)(2 * PI));
            turns[0][i] = RE(turn), turns[1][i] = IM(turn);
            /* Its width is over that of the quadrupole alone. */
            float log_width = single_log((4 * top.height + 1) / (top.curvature + 1)) / 2;
            log_scores[i] = power / 2 + (log_volume(top.norm, power, &distances[i]) + log_width);
        }
    }
    add_dilution(dilution, count, distances, log_scores);
}

/* The same at this `phase` itself. */
static void score_phase(size count, size room, const float kept[16][room], double phase,
                        Dilution dilution, float *log_scores) {
    complex64 turn = phasor(phase);
    float distances[count];
    SIMD(i, count) {
        Climb there = stay(sums_at(room, kept, i), turn);
        float power = there.height * there.height;
        log_scores[i] = power / 2 + log_volume(there.norm, power, &distances[i]);
    }
    add_dilution(dilution, count, distances, log_scores);
}

/* The phases of one image, and the top of it. */
static void record_image(Sums sums, complex64 first, int image, double *chosen) {
    double phase = chosen[IMAGE] = atan2(IM(first), RE(first)) + image * PI / 2;
    FOR(_, NEWTON_STEPS) {
        Climb top = climb(sums, phasor(phase), image % 2 ? -1 : 1);
        phase += top.step, chosen[MATCHED] = top.height, chosen[CURVATURE] = top.curvature;
    }
    chosen[PEAK] = phase, chosen[POLARIZATION] += image * PI / 2;
}

/* For each waveform: the log of the score's integral, and one point drawn by its weight.
 *
 * series, norms   Those of `Waveforms`, whose harmonics have these `orders`.
 * randoms         Uniform: the shift of the lattice, that of the comb which keeps points for the
 *                 second stage, and the choice among those.
 * polarizations   Draws of psi: a block of them, or none.
 * phases          Draws of the phase, or none. The chosen one is then PEAK.
 * visits          The height, azimuth and log weight of the points that are kept. A point that is
 *                 kept many times fills one place, and leaves the rest at -inf.
 */
KERNEL(harmonic_integral, axis n_harmonics, axis n, axis n_detectors, axis n_times, axis n_cells,
       axis n_steps, axis n_blocks, axis n_polarizations, axis n_phases, axis n_kept,
       const complex64 series[n_harmonics][n][2][n_detectors][n_times],
       const complex128 norms[n][n_detectors][N_ORDERS + 1][3], const size orders[n_harmonics],
       SCENE_PARAMETERS, const double randoms[n][DIMENSIONS + 2],
       const double polarizations[n][n_polarizations], const double phases[n][n_phases],
       double log_integrals[n], double chosen[n][9], float visits[3][n][n_kept],
       complex64 work_packed[n_detectors][n_times][2][N_ORDERS],
       complex64 work_guides[N_GUIDES][n_detectors][n_times][2],
       float work_snrs[N_GUIDES][n_detectors][n_times]) {
    size n_images = n_phases ? n_phases : N_IMAGES, room = n_kept + 8, places[n_kept];
    Points points[n_blocks];
    Arrivals arrivals[n_blocks][n_detectors];
    float turns[n_blocks][2][BLOCK], odds[n_blocks * BLOCK], ones[n_detectors];
    float kept[16][room], first[2][room], log_factors[room];
    FOR(k, n_detectors) ones[k] = 1;
    FOR(row, n) {
        log_integrals[row] = -INFINITY;
        FOR(i, n_kept) visits[2][row][i] = -INFINITY;
        double square = 1e-20;
        FOR(k, n_detectors) square += fabs(RE(norms[row][k][0][0] + norms[row][k][0][2]));
        complex64 scaled[n_detectors][N_ORDERS + 1][3], by_term[n_detectors][3][N_ORDERS];
        FOR(k, n_detectors) FOR(d, N_ORDERS + 1) FOR(term, 3) {
            scaled[k][d][term] = norms[row][k][d][term] / square;
            if (d < N_ORDERS) by_term[k][term][d] = scaled[k][d][term];
        }
        Waveform w = {n_detectors, n_times, n_harmonics, n * 2 * n_detectors * n_times, orders,
                      series[0][row][0][0], 1 / sqrt(square), scaled};
        Dilution dilution = {n_steps, log_dilution, per_mpc * sqrt(square)};

        Symmetric guide_norms[N_GUIDES][n_detectors];
        Peak peaks[N_GUIDES];
        size n_guides = fill_guides(w, work_guides, guide_norms, work_snrs);
        FOR(g, n_guides) peaks[g] = loudest_peak(n_detectors, n_times, 1, (void *)work_snrs[g], ones);
        FOR(block, n_blocks) {
            size g = block % n_guides;
            Points *own = &points[block];
            Sky sky;
            Network network = {0};
            shift_lattice(own, DIMENSIONS, lattice[block], randoms[row]);
            draw_sky(own, &sky, frame, cells, slots);
            draw_times(own, &sky, locations, peaks[g], n_times, allowed[row]);
            FOR(k, n_detectors) {
                arrive(own, &sky, &arrivals[block][k], locations[k], tensors[k], n_times, allowed[row][0]);
                add_detector(&network, &arrivals[block][k], (void *)work_guides[g][k], guide_norms[g][k]);
            }
            float *log_odds = odds + block * BLOCK;
            if (n_polarizations) polarize(own, &network, true, polarizations[row], dilution, turns[block], log_odds);
            else polarize(own, &network, false, NULL, dilution, turns[block], log_odds);
        }
        float highest = highest_of(n_blocks * BLOCK, odds);
        if (!(highest > NO_WEIGHT / 2)) continue;
        SIMD(i, n_blocks * BLOCK) odds[i] = single_exp(odds[i] - highest);
        double spacing = 0;
        FOR(i, n_blocks * BLOCK) spacing += odds[i];
        spacing /= n_kept;

        /* Systematic resampling: a point is kept once for each tooth of a comb within its odds. */
        size count = 0, passed = 0, teeth[n_kept];
        double reached = randoms[row][DIMENSIONS];
        for (size i = 0; i < n_blocks * BLOCK && count < n_kept; i++) {
            reached += odds[i] / spacing;
            places[count] = i, teeth[count] = (size)reached - passed;
            count += (size)reached > passed, passed = reached;
        }
        FOR(h, n_harmonics) FOR(p, 2) FOR(k, n_detectors) FOR(t, n_times)
            memcpy(&work_packed[k][t][p][orders[h] - 1], &series[h][row][p][k][t], sizeof(complex64));
        size padded = (count + 7) / 8 * 8; /* Copies of the last fill the last instruction. */
        FOR(i, padded) {
            size place = places[MIN(i, count - 1)], block = place / BLOCK, j = place % BLOCK;
            floats sums[2];
            sum_network(w, (void *)work_packed, (void *)by_term, arrivals[block], turns[block], j, sums);
            FOR(c, 16) kept[c][i] = sums[c / 8][c % 8];
            log_factors[i] = i < count ? points[block].ratio[j] * teeth[i] * spacing / odds[place] : 0;
        }
        SIMD(i, padded) {
            complex64 turn = first_image(sums_at(room, kept, i));
            first[0][i] = RE(turn), first[1][i] = IM(turn), log_factors[i] = single_log(log_factors[i]);
        }

        float log_scores[n_images][padded], weights[n_images][padded], totals[padded];
        FOR(image, n_images) {
            if (n_phases) score_phase(padded, room, kept, phases[row][image], dilution, log_scores[image]);
            else score_image(padded, room, kept, first, image, dilution, log_scores[image]);
            SIMD(i, padded) weights[image][i] = MAX(log_scores[image][i] + log_factors[i], NO_WEIGHT);
        }
        highest = highest_of(n_images * padded, weights[0]);
        if (!(highest > NO_WEIGHT / 2)) continue;
        memset(totals, 0, sizeof totals);
        FOR(image, n_images) SIMD(i, padded) totals[i] += weights[image][i] = single_exp(weights[image][i] - highest);
        double total = 0, log_unit = 1.5 * log(square);
        FOR(i, count) {
            const Points *own = &points[places[i] / BLOCK];
            visits[0][row][i] = own->height[places[i] % BLOCK];
            visits[1][row][i] = own->azimuth[places[i] % BLOCK];
            total += totals[i];
        }
        SIMD(i, count) visits[2][row][i] = totals[i] > 0 ? single_log(totals[i]) + (float)(highest + log_unit) : -INFINITY;

        size pick = 0;
        double remaining = randoms[row][DIMENSIONS + 1] * total;
        for (size next = 0; next < n_images * padded && remaining >= 0; next++) {
            float weight = ((float *)weights)[next];
            pick = weight > 0 ? next : pick, remaining -= weight;
        }
        size image = pick / padded, i = pick % padded, block = places[i] / BLOCK, j = places[i] % BLOCK;
        double *point = chosen[row];
        record(&points[block], j, frame, cells, slots, allowed[row], point);
        point[POLARIZATION] = n_polarizations ? polarizations[row][j] : atan2(turns[block][1][j], turns[block][0][j]) / 2;
        if (n_phases) point[PEAK] = phases[row][image];
        else record_image(sums_at(room, kept, i), COMPLEX(first[0][i], first[1][i]), image, point);
        point[LOG_SCORE] = log_scores[image][i] + log_unit;
        log_integrals[row] = log(total / (n_images * n_blocks * BLOCK)) + highest + log_unit;
    }
}
