/* The loops of filtering.py. They work on LANES templates at once, in single precision: that is what
 * vectorizes, and it makes this FFT faster than a library's (see benchmarks/test_kernels.py). */
#include "elementary.h"

#define LANES 8
#define RATE 1024 /* Samples per second of the output, and so the length of the FFT of 1 Hz cells. */
SHARED(LANES);

typedef struct {
    floats real, imag;
} Cell;

INLINE Cell turned(Cell c, complex64 root) {
    return (Cell){RE(root) * c.real - IM(root) * c.imag, RE(root) * c.imag + IM(root) * c.real};
}

/* Cooley and Tukey's in radix 4, in place, from the order of reversed digits. Only the first
 * `n_wanted` outputs are sure to be made. */
static void inverse_fft(Cell cells[RATE], const complex64 roots[RATE], size n_wanted) {
    for (size length = 1; length < RATE; length *= 4)
        for (size start = 0; start < RATE; start += 4 * length) FOR(k, MIN(length, n_wanted)) {
            size turn = k * (RATE / 4 / length);
            Cell *own = cells + start + k, a = own[0], b = turned(own[length], roots[turn]);
            Cell c = turned(own[2 * length], roots[2 * turn]), d = turned(own[3 * length], roots[3 * turn]);
            Cell even = {a.real + c.real, a.imag + c.imag}, odd = {b.real + d.real, b.imag + d.imag};
            own[0] = (Cell){even.real + odd.real, even.imag + odd.imag};
            if (length >= n_wanted) continue;
            own[2 * length] = (Cell){even.real - odd.real, even.imag - odd.imag};
            even = (Cell){a.real - c.real, a.imag - c.imag}, odd = (Cell){b.real - d.real, b.imag - d.imag};
            own[length] = (Cell){even.real - odd.imag, even.imag + odd.real};
            own[3 * length] = (Cell){even.real + odd.imag, even.imag - odd.real};
        }
}

/* That FFT alone, to be tested and timed. */
KERNEL(lane_fft, axis n, const complex64 roots[RATE], float cells[n][RATE][2][LANES]) {
    FOR(row, n) inverse_fft((Cell *)cells[row], roots, RATE);
}

/* The largest sum of one lane's `powers`, each within `max_lag` of the first detector's. It gives
 * zero unless that beats `floor`. `others` bounds the sum of all detectors but the first. */
static float coincide(size n_detectors, size n_times, const float powers[n_detectors][n_times][LANES],
                      size lane, float others, float floor, size max_lag, size samples[n_detectors]) {
    float best = floor;
    FOR(i, n_times) {
        float total = powers[0][i][lane];
        if (total + others <= best) continue;
        size trial[n_detectors];
        trial[0] = i;
        for (size k = 1; k < n_detectors; k++) {
            size top = MAX(i - max_lag, 0);
            for (size t = top; t < MIN(i + max_lag + 1, n_times); t++)
                top = powers[k][t][lane] > powers[k][top][lane] ? t : top;
            total += powers[k][trial[k] = top][lane];
        }
        if (total > best) best = total, memcpy(samples, trial, sizeof trial);
    }
    return best > floor ? best : 0;
}

/* Each template's best coincidence, if it has a `kept` share of the `highest` squared SNR so far:
 * its own, and its samples. Each bin is added to one of the `cells` of the FFT.
 *
 * A template's phase is 2 pi `powers` . `turns`, and its profile 1 / (1 + `scales` `steep`). */
KERNEL(loudest_coincidences, axis n_detectors, axis m, axis n_blocks, axis n_times,
       const complex64 data[n_detectors][m], const float weights[n_detectors][m], const size cells[m],
       const float powers[m][5], const float steep[m], const float turns[n_blocks][5][LANES],
       const float scales[n_blocks][LANES], const complex64 roots[RATE], size max_lag, double kept,
       double highest, double found[n_blocks * LANES], size samples[n_blocks * LANES][n_detectors],
       float work_filters[m][3][LANES], float work_powers[n_detectors][n_times][LANES]) {
    _Alignas(32) Cell series[RATE];
    floats(*filters)[3] = (void *)work_filters;
    FOR(block, n_blocks) {
        FOR(j, m) SIMD(lane, LANES) {
            float phase = 0, profile = 1 / (1 + scales[block][lane] * steep[j]);
            FOR(term, 5) phase += powers[j][term] * turns[block][term][lane];
            complex64 filter = profile * single_phasor(phase);
            work_filters[j][0][lane] = RE(filter), work_filters[j][1][lane] = IM(filter);
            work_filters[j][2][lane] = profile * profile;
        }
        float peaks[n_detectors][LANES];
        FOR(k, n_detectors) {
            floats norms = {0};
            memset(series, 0, sizeof series);
            FOR(j, m) {
                series[cells[j]].real += RE(data[k][j]) * filters[j][0] + IM(data[k][j]) * filters[j][1];
                series[cells[j]].imag += IM(data[k][j]) * filters[j][0] - RE(data[k][j]) * filters[j][1];
                norms += weights[k][j] * filters[j][2];
            }
            inverse_fft(series, roots, n_times);
            floats inverse = 1 / norms;
            FOR(t, n_times) *(floats *)work_powers[k][t] = inverse * (SQUARE(series[t].real) + SQUARE(series[t].imag));
            memset(peaks[k], 0, sizeof peaks[k]);
            FOR(t, n_times) SIMD(lane, LANES) peaks[k][lane] = MAX(work_powers[k][t][lane], peaks[k][lane]);
        }
        FOR(lane, LANES) {
            size row = block * LANES + lane;
            float others = 0;
            for (size k = 1; k < n_detectors; k++) others += peaks[k][lane];
            if (peaks[0][lane] + others <= kept * highest) continue;
            found[row] = coincide(n_detectors, n_times, work_powers, lane, others, kept * highest, max_lag, samples[row]);
            highest = MAX(highest, found[row]);
        }
    }
}
