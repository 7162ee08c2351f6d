#include "likelihood/timing.h"
#include "model/splines.h"

#define LANES 8 /* Splines that are worked on together: one polarization after the other. */
typedef double four __attribute__((vector_size(32), aligned(8), may_alias));

/* Add sum_f weights(f) B_b(f) B'_b'(f) to `gram`, at origins[b] + b'. For the B-splines of one
 * harmonic with themselves only b' >= b is kept, which is enough for the real part of a norm. */
KERNEL(add_gram, axis m, axis n_nodes, axis n_detectors, axis n_entries, const size first[m],
       const double splines[m][4], const size other_first[m], const double other_splines[m][4],
       const complex128 weights[n_detectors][m], const size origins[n_nodes], size is_own,
       complex128 gram[n_detectors][n_entries]) {
    FOR(k, n_detectors) FOR(f, m) FOR(a, 4) {
        complex128 *row = &gram[k][origins[first[f] + a] + other_first[f]];
        for (size c = is_own ? a : 0; c < 4; c++)
            row[c] += splines[f][a] * other_splines[f][c] * (is_own && c > a ? 2 : 1) * weights[k][f];
    }
}

/* Add sum_bb' a[b] gram[b, b'] conj(a[b']) to `sums`. Its first row is of each lane with itself,
 * and its second of each lane with the one half of them on. */
INLINE void add_norms(size n_rows, const size rows[n_rows][4], const complex128 *gram,
                      const four a[][2][2], four sums[][2][2][2]) {
    FOR(r, n_rows) {
        const four(*own)[2] = a[rows[r][0]], (*others)[2][2] = a + rows[r][1];
        four real[2] = {0}, imag[2] = {0}, (*sum)[2][2] = sums[rows[r][3]];
        FOR(column, rows[r][2]) {
            double x = RE(*gram), y = IM(*gram);
            gram++;
            FOR(half, 2) {
                real[half] += x * others[column][0][half] + y * others[column][1][half];
                imag[half] += y * others[column][0][half] - x * others[column][1][half];
            }
        }
        FOR(mixed, 2) FOR(half, 2) {
            sum[mixed][0][half] += own[0][half] * real[half ^ mixed] - own[1][half] * imag[half ^ mixed];
            sum[mixed][1][half] += own[0][half] * imag[half ^ mixed] + own[1][half] * real[half ^ mixed];
        }
    }
}

/* The `conjugates` and `norms` of `Waveforms`. `ratios` are for each detector, or one for all.
 *
 * factors   The `interpolator` of each harmonic's nodes.
 * rows      Of the Gram matrices, whose entries follow each other in `gram`: the node, the first
 *           column, the number of columns, and the norm that it adds to.
 */
KERNEL(spline_norms, axis n_versions, axis n, axis n_polarizations, axis m, axis n_rows,
       axis n_detectors, axis n_entries, axis n_norms,
       const complex128 ratios[n_versions][n][n_polarizations][m], const double factors[m][5],
       const size rows[n_rows][4], const complex128 gram[n_detectors][n_entries],
       complex64 conjugates[n_versions][n][n_polarizations][m],
       complex128 norms[n][n_detectors][n_norms][2 * n_polarizations - 1], double work[m][2][LANES]) {
    size each = LANES / n_polarizations;
    for (size start = 0; start < n; start += each) FOR(k, n_detectors) {
        size count = MIN(each, n - start);
        if (k < n_versions) {
            FOR(p, n_polarizations) FOR(j, each) {
                const complex128 *ratio = ratios[k][start + MIN(j, count - 1)][p];
                FOR(b, m) work[b][0][p * each + j] = RE(ratio[b]), work[b][1][p * each + j] = IM(ratio[b]);
            }
            to_coefficients(m, 2 * LANES, factors, (void *)work);
            /* Past a ringdown they would be subnormal numbers in single precision, and slow. */
            FOR(p, n_polarizations) FOR(j, count) FOR(b, m)
                conjugates[k][start + j][p][b] = COMPLEX((float)(work[b][0][p * each + j] + 1e-10),
                                                         (float)(1e-10 - work[b][1][p * each + j]));
        }
        double sums[n_norms][2][2][LANES];
        memset(sums, 0, sizeof sums);
        add_norms(n_rows, rows, gram[k], (void *)work, (void *)sums);
        FOR(p, n_polarizations) FOR(mixed, n_polarizations) FOR(j, count) FOR(d, n_norms)
            norms[start + j][k][d][p + (p ^ mixed)] +=
                COMPLEX(sums[d][mixed][0][p * each + j], sums[d][mixed][1][p * each + j]);
    }
}

/* <d|h> of each harmonic, whose nodes lie between two of the `ends`. `times` are in samples of the
 * `summary`. */
KERNEL(filter_outputs, axis n_versions, axis n, axis n_polarizations, axis m, axis n_detectors,
       axis n_times, axis n_ends, const complex64 conjugates[n_versions][n][n_polarizations][m],
       const complex64 summary[n_detectors][n_times][m], const double times[n][n_detectors],
       const size ends[n_ends], complex128 outputs[n_ends - 1][n][n_detectors][n_polarizations],
       float work[2 * m]) {
    FOR(row, n) FOR(k, n_detectors) {
        double time = CLIP(times[row][k], 1., n_times - 2.001), past = time - (size)time;
        float weights[4] = SPLINE_WEIGHTS(past);
        const float(*samples)[2 * m] = (const void *)summary[k][(size)time - 1];
        SIMD(b, 2 * m) {
            work[b] = weights[0] * samples[0][b] + weights[1] * samples[1][b];
            work[b] += weights[2] * samples[2][b] + weights[3] * samples[3][b];
        }
        FOR(h, n_ends - 1) FOR(p, n_polarizations) {
            const float *own = (const float *)conjugates[k % n_versions][row][p];
            double real = 0, imag = 0;
            for (size b = ends[h]; b < ends[h + 1]; b++) {
                real += own[2 * b] * work[2 * b] - own[2 * b + 1] * work[2 * b + 1];
                imag += own[2 * b] * work[2 * b + 1] + own[2 * b + 1] * work[2 * b];
            }
            outputs[h][row][k][p] = COMPLEX(real, imag);
        }
    }
}
