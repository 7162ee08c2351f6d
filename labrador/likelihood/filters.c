#include "elementary.h"

/* The highest squared modulus of each series, given as coefficients of a B-spline; and its place. */
KERNEL(series_peaks, axis n, axis n_detectors, axis n_times,
       const complex64 series[n][n_detectors][n_times], double peaks[n][n_detectors],
       size places[n][n_detectors], float work[n_times - 2]) {
    FOR(row, n) FOR(k, n_detectors) {
        const complex64 *own = series[row][k];
        SIMD(t, n_times - 2) work[t] = POWER((own[t] + 4.f * own[t + 1] + own[t + 2]) / 6.f);
        size place = place_of_highest(n_times - 2, work);
        peaks[row][k] = work[place], places[row][k] = place + 1;
    }
}
