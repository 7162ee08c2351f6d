/* The scan of lattice.py. */
#include "elementary.h"

#define MAX_PEAKS 3 /* That are polished. The highest on the lattice need not be the highest then. */
#define PEAK_FLOOR 0.8f  /* Of the best squared SNR: about what falling between points can cost. */
#define SUMMIT_GAIN 1.1f /* The most that a peak between time samples exceeds them by. */

/* The two detectors' times, at most `max_lag` apart, with the largest sum of `powers`. If no pair
 * reaches `needed`, any may be given. */
static void best_coincidence(size n, const float powers[2][n], size max_lag, float needed, size best[2]) {
    FOR(k, 2) best[k] = place_of_highest(n, powers[k]);
    if (MAX(best[0] - best[1], best[1] - best[0]) <= max_lag) return;
    float ceiling = powers[1][best[1]];
    best[1] = best[0];
    FOR(i, n) {
        if (powers[0][i] + ceiling <= needed) continue;
        for (size j = MAX(i - max_lag, 0); j < MIN(i + max_lag + 1, n); j++)
            if (powers[0][i] + powers[1][j] > needed) needed = powers[0][i] + powers[1][j], best[0] = i, best[1] = j;
    }
}

/* The height and `place` of a peak between samples, from a parabola through three of them. */
static double summit(size n, const float power[n], size index, double *place) {
    *place = index;
    if (index == 0 || index == n - 1) return power[index];
    double left = power[index - 1], middle = power[index], right = power[index + 1];
    if (!(middle > MAX(left, right))) return middle;
    double shift = (right - left) / (2 * (2 * middle - left - right));
    *place += shift;
    return middle + (right - left) * shift / 4;
}

/* For each event and peak: the indices of the offset, the cutoff and both times, or -1. The times
 * are fractional, so that the peaks hardly depend on where the time samples fall.
 *
 * `products` are of the data's real part with the cosine and the sine of each filter's phase, and
 * then of its imaginary part. A filter gives a later time, and its conjugate an earlier one. */
KERNEL(lattice_peaks, axis n, axis n_cutoffs, axis n_later, axis n_offsets,
       const float products[n][2][n_cutoffs][4][n_later][n_offsets],
       const float inverse_norms[n][2][n_cutoffs], size max_lag,
       const bool adjacent[n_offsets][n_offsets], const size opposite[n_offsets],
       double found[n][MAX_PEAKS][4], float work[2][2][n_later][n_offsets]) {
    size reach = n_later - 1, n_times = 2 * reach + 1, best[2];
    float ceilings[2][2][n_offsets], series[2][n_times], powers[n_offsets];
    double indices[n_offsets][4];
    FOR(event, n) {
        float floor = 0;
        FOR(offset, n_offsets) powers[offset] = -1;
        FOR(cutoff, n_cutoffs) {
            memset(ceilings, 0, sizeof ceilings);
            FOR(k, 2) FOR(t, n_later) SIMD(o, n_offsets) {
                const float(*own)[n_later][n_offsets] = products[event][k][cutoff];
                float real_cos = own[0][t][o], real_sin = own[1][t][o], scale = inverse_norms[event][k][cutoff];
                float imag_cos = own[2][t][o], imag_sin = own[3][t][o];
                work[k][0][t][o] = scale * (SQUARE(real_cos + imag_sin) + SQUARE(imag_cos - real_sin));
                work[k][1][t][o] = scale * (SQUARE(real_cos - imag_sin) + SQUARE(imag_cos + real_sin));
                FOR(side, 2) ceilings[k][side][o] = MAX(work[k][side][t][o], ceilings[k][side][o]);
            }
            FOR(offset, n_offsets) {
                size mirror = opposite[offset];
                float ceiling = 0, needed = MAX(floor, powers[offset]) / SUMMIT_GAIN;
                FOR(k, 2) ceiling += MAX(ceilings[k][0][offset], ceilings[k][1][mirror]);
                if (ceiling < needed) continue;
                FOR(k, 2) FOR(t, n_later)
                    series[k][reach - t] = work[k][1][t][mirror], series[k][reach + t] = work[k][0][t][offset];
                best_coincidence(n_times, series, max_lag, needed, best);
                double own[4] = {offset, cutoff}, power = 0;
                FOR(k, 2) power += summit(n_times, series[k], best[k], &own[2 + k]);
                if (power > powers[offset]) {
                    powers[offset] = power, floor = MAX(floor, PEAK_FLOOR * powers[offset]);
                    memcpy(indices[offset], own, sizeof own);
                }
            }
        }
        FOR(rank, MAX_PEAKS) {
            size top = place_of_highest(n_offsets, powers);
            FOR(c, 4) found[event][rank][c] = powers[top] < floor ? -1 : indices[top][c];
            FOR(offset, n_offsets) if (adjacent[top][offset]) powers[offset] = -1;
        }
    }
}
