/* The waveforms by which orientation.c first judges a position, a time and a polarization.
 *
 * A *guide* is one waveform, whose overall phase is taken as free. Mostly it is the quadrupole,
 * since the other harmonics are fainter and nearly orthogonal to it. But a heavy binary has so few
 * cycles in the band that its harmonics overlap, and they can be as loud. The quadrupole alone then
 * fits best many standard deviations from the right place. So such a waveform is guided by the sum
 * of all its harmonics, at the orbital phase that suits the detectors one by one.
 *
 * A guide decides only where the integrand is sampled, so it can bias nothing.
 */
#pragma once

#include "likelihood/harmonic/phase.h"

#define N_GUIDES 2               /* The second is for a rival phase, if there is one. */
#define QUADRUPOLE_NORM N_ORDERS /* As in matched_filters.py. */

/* These were tuned on injections. They decide the noise of an integral, and not its mean. */
#define MOST_OVERLAP 0.6f /* In SNR: what the other harmonics may add to the quadrupole's filter. */
#define MOST_SHARE 0.4f   /* Of the squared SNR, in those. */
#define PHASES 10         /* That are tried. */
#define FINER_STEP 0.1f   /* Then, in radians. */
#define RIVAL 16          /* In squared SNR: how far behind the best a second phase may be. */

typedef struct {
    float xx, xy, yy;
} Symmetric;

/* One of `Waveforms`, scaled so that its norms are of order one. */
typedef struct {
    size n_detectors, n_times, n_harmonics, stride;
    const size *orders;
    const complex64 *series; /* Of its first harmonic, and not scaled. The next is `stride` on. */
    float scale;
    const complex64 (*norms)[N_ORDERS + 1][3];
} Waveform;

/* The maximum over real u of |u . (x, y)|^2 / (u . gram u). */
INLINE float highest_ratio(complex64 x, complex64 y, Symmetric gram) {
    float floor = 1e-5f * (gram.xx + gram.yy) + 1e-15f; /* A linear polarization makes it singular. */
    float first = 1 / (gram.xx + floor), mixed = gram.xy * first;
    float second = 1 / (gram.yy + floor - mixed * gram.xy);
    y -= mixed * x;
    float upper = POWER(x) * first, lower = POWER(y) * second, both = RE(x * CONJ(y));
    return (upper + lower) / 2 + sqrtf(SQUARE(upper - lower) / 4 + both * first * both * second);
}

/* The guide that is the first `count` harmonics at this phase: its series, (detectors, times, plus
 * and cross), its norms, and its SNR for the best antenna patterns. It gives the sum over the
 * detectors of the highest squared SNR. */
static float fill_guide(Waveform w, size count, float phase, complex64 series[][w.n_times][2],
                        Symmetric *norms, float snrs[][w.n_times]) {
    complex64 turns[N_ORDERS + 1] = {1, single_phasor(phase / (float)(2 * PI))};
    FOR(m, N_ORDERS - 1) turns[m + 2] = turns[m + 1] * turns[1];
    float total = 0;
    FOR(k, w.n_detectors) {
        float terms[3] = {0}, sums[2][2 * w.n_times], *own = snrs[k];
        FOR(term, 3) {
            if (count == 1) terms[term] = RE(w.norms[k][QUADRUPOLE_NORM][term]);
            else FOR(d, N_ORDERS) terms[term] += (d ? 2 : 1) * RE(turns[d] * w.norms[k][d][term]);
        }
        Symmetric gram = norms[k] = (Symmetric){terms[0], terms[1] / 2, terms[2]};
        memset(sums, 0, sizeof sums);
        FOR(h, count) FOR(p, 2) {
            const float *part = (const float *)(w.series + h * w.stride + (p * w.n_detectors + k) * w.n_times);
            float cos = w.scale * RE(turns[w.orders[h]]), sin = w.scale * IM(turns[w.orders[h]]);
            SIMD(t, w.n_times) {
                sums[p][2 * t] += cos * part[2 * t] + sin * part[2 * t + 1];
                sums[p][2 * t + 1] += cos * part[2 * t + 1] - sin * part[2 * t];
            }
        }
        SIMD(t, w.n_times) {
            complex64 plus = COMPLEX(sums[0][2 * t], sums[0][2 * t + 1]);
            own[t] = sqrtf(highest_ratio(plus, COMPLEX(sums[1][2 * t], sums[1][2 * t + 1]), gram));
        }
        if (series) FOR(t, w.n_times) FOR(p, 2) memcpy(&series[k][t][p], &sums[p][2 * t], 8);
        /* The top of the spline through those coefficients, as that of a parabola. */
        const float *top = own + 1 + place_of_highest(w.n_times - 2, own + 1);
        float slope = (top[1] - top[-1]) / 2, bend = 2 * top[0] - top[-1] - top[1];
        total += SQUARE(top[0] - bend / 6 + (bend > fabsf(slope) ? slope * slope / (2 * bend) : 0));
    }
    return total;
}

/* The place, within one step of the middle, of a parabola's top; and its `height`. */
INLINE float top_of(float left, float middle, float right, float *height) {
    float slope = (right - left) / 2, bend = MAX(2 * middle - left - right, 1e-9f);
    float place = CLIP(slope / bend, -1.f, 1.f);
    *height = middle + place * (slope - bend * place / 2);
    return place;
}

/* Whether the quadrupole will do, if it has this squared SNR. */
static bool is_led_by_the_quadrupole(Waveform w, float power) {
    float whole = 1e-30f, quadrupole = 1e-30f, overlap = 0;
    FOR(k, w.n_detectors) {
        whole += RE(w.norms[k][0][0] + w.norms[k][0][2]);
        quadrupole += RE(w.norms[k][QUADRUPOLE_NORM][0] + w.norms[k][QUADRUPOLE_NORM][2]);
        for (int d = 1; d < N_ORDERS; d++) overlap += sqrtf(POWER(w.norms[k][d][0] + w.norms[k][d][2]));
    }
    float kept = quadrupole / whole;
    return 1 - kept < MOST_SHARE && SQUARE(overlap / whole) * power < SQUARE(MOST_OVERLAP) * kept;
}

/* Those of `fill_guide`, for each guide. It gives the number of guides that differ. */
static size fill_guides(Waveform w, complex64 series[N_GUIDES][w.n_detectors][w.n_times][2],
                        Symmetric norms[N_GUIDES][w.n_detectors],
                        float snrs[N_GUIDES][w.n_detectors][w.n_times]) {
    if (is_led_by_the_quadrupole(w, fill_guide(w, 1, 0, series[0], norms[0], snrs[0]))) return 1;

    float step = 2 * PI / PHASES, powers[PHASES], heights[PHASES], phases[PHASES] = {0};
    FOR(i, PHASES) powers[i] = fill_guide(w, w.n_harmonics, i * step, NULL, norms[0], snrs[0]);
    FOR(i, PHASES) {
        float left = powers[(i + PHASES - 1) % PHASES], right = powers[(i + 1) % PHASES];
        heights[i] = NO_WEIGHT;
        if (powers[i] >= MAX(left, right)) phases[i] = (i + top_of(left, powers[i], right, &heights[i])) * step;
    }
    size count = 0;
    float best = highest_of(PHASES, heights), height;
    do {
        size i = place_of_highest(PHASES, heights);
        heights[i] = 2 * NO_WEIGHT;
        FOR(trial, 3)
            powers[trial] = fill_guide(w, w.n_harmonics, phases[i] + (trial - 1) * FINER_STEP, NULL, norms[count], snrs[count]);
        float phase = phases[i] + top_of(powers[0], powers[1], powers[2], &height) * FINER_STEP;
        fill_guide(w, w.n_harmonics, phase, series[count], norms[count], snrs[count]);
    } while (++count < N_GUIDES && highest_of(PHASES, heights) > best - RIVAL);
    return count;
}
