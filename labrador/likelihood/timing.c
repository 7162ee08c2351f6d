#include "elementary.h"

#define RUN 64 /* Times. They are evenly spaced, so one run of phasors serves for all runs. */

/* sum_f values(f) B_b(f) exp(2 pi i f t), at the times `start` + j `step`. Each frequency has the
 * `first` of its four B-splines, and their values in `splines`. */
KERNEL(shifted_sums, axis n_detectors, axis m, axis n_nodes, axis n_times,
       const complex128 values[n_detectors][m], const size first[m], const double splines[m][4],
       const double frequencies[m], double start, double step,
       complex64 sums[n_nodes][n_detectors][n_times]) {
    FOR(f, m) {
        float turns[2 * RUN], terms[2 * RUN];
        double rate = 2 * PI * frequencies[f];
        SIMD(j, MIN(n_times, RUN)) {
            complex128 turn = phasor(rate * step * (int)j);
            turns[2 * j] = RE(turn), turns[2 * j + 1] = IM(turn);
        }
        for (size run = 0; run < n_times; run += RUN) {
            size count = MIN(n_times - run, RUN);
            complex128 turn = phasor(rate * (start + run * step));
            FOR(k, n_detectors) {
                complex64 value = values[k][f] * turn;
                SIMD(j, count) {
                    terms[2 * j] = RE(value) * turns[2 * j] - IM(value) * turns[2 * j + 1];
                    terms[2 * j + 1] = RE(value) * turns[2 * j + 1] + IM(value) * turns[2 * j];
                }
                FOR(order, 4) {
                    float spline = splines[f][order], *sum = (float *)&sums[first[f] + order][k][run];
                    SIMD(j, 2 * count) sum[j] += spline * terms[j];
                }
            }
        }
    }
}

/* The least-squares slope of each ratio's phase in frequency, over -2 pi. `turns` are the inverse
 * carrier at each node times its conjugate `spacing` Hz on, at the next. */
KERNEL(mean_delays, axis n, axis n_polarizations, axis m,
       const complex128 strain[n][n_polarizations][m], const complex128 turns[m - 1],
       const double spacing[m - 1], const double shares[m - 1], size anchor, double offsets[n],
       double work[3][m]) {
    double *real = work[0], *imag = work[1], *delays = work[2];
    FOR(row, n) {
        memset(work, 0, 2 * sizeof work[0]);
        FOR(p, n_polarizations) SIMD(b, m - 1) {
            complex128 step = strain[row][p][b] * CONJ(strain[row][p][b + 1]) * turns[b];
            real[b] += RE(step), imag[b] += IM(step);
        }
        SIMD(b, m - 1) delays[b] = arctan2(imag[b], real[b]) / (2 * PI * spacing[b]);
        /* Each pair of nodes gives the delay up to a period, and the pair nearer the anchor says
         * which. Signals that fit the same data can be seconds apart where they are not heard. */
        for (size way = 1; way >= -1; way -= 2)
            for (size b = anchor + way; b >= 0 && b < m - 1; b += way) {
                double periods = (delays[b - way] - delays[b]) * spacing[b];
                if (fabs(periods) > 0.5) delays[b] += nearbyint(periods) / spacing[b];
            }
        double offset = 0;
        FOR(b, m - 1) offset += shares[b] * delays[b];
        offsets[row] = offset;
    }
}
