#include "kernels.h"

/* The smallest bin and slope, as in sbi's splines. */
#define MIN_BIN 1e-3
#define MIN_SLOPE 1e-3
SHARED(MIN_BIN);
SHARED(MIN_SLOPE);

INLINE double slope_of(double raw) { return MIN_SLOPE + MAX(raw, 0.) + log1p(exp(-fabs(raw))); }

/* The inverse of rational-quadratic splines on (-bound, bound), and the identity outside.
 *
 * Within a bin, with x from 0 to 1 across it, a mean slope s, and the slopes `start` and `end` at
 * its edges, the spline rises by this share of the bin's height (Durkan et al. 2019):
 *
 *     (s x^2 + start x (1 - x)) / (s + (start + end - 2 s) x (1 - x)).
 *
 * `sizes` are the bins' widths and then heights, not yet normalized. The last columns of `raw` give
 * the slopes between the bins, through a softplus. `log_jacobian` is that of the splines themselves. */
KERNEL(invert_splines, axis n, axis d, axis n_bins, const float sizes[n][d][2][n_bins],
       const float raw[n][d][3 * n_bins - 1], double bound, double points[n][d], double log_jacobian[n]) {
    double floor = 2 * bound * MIN_BIN, spare = 2 * bound * (1 - n_bins * MIN_BIN);
    FOR(row, n) FOR(column, d) {
        double value = points[row][column], widths = 0, heights = 0;
        if (!(fabs(value) < bound)) continue;
        const float(*own)[n_bins] = sizes[row][column], *slopes = raw[row][column] + 2 * n_bins;
        FOR(k, n_bins) widths += own[0][k], heights += own[1][k];
        double left = -bound, bottom = -bound, width, height;
        size k = 0;
        for (;; k++, left += width, bottom += height) {
            width = floor + spare * own[0][k] / widths, height = floor + spare * own[1][k] / heights;
            if (k == n_bins - 1 || value < bottom + height) break;
        }

        double start = k > 0 ? slope_of(slopes[k - 1]) : 1, end = k < n_bins - 1 ? slope_of(slopes[k]) : 1;
        double slope = height / width, bend = start + end - 2 * slope, rise = value - bottom;
        /* The root of a x^2 + b x = slope rise, in the form that does not cancel. */
        double a = rise * bend + height * (slope - start), b = height * start - rise * bend;
        double x = 2 * slope * rise / (b + sqrt(MAX(b * b + 4 * a * slope * rise, 0.))), middle = x * (1 - x);
        double derivative = end * x * x + 2 * slope * middle + start * SQUARE(1 - x);
        points[row][column] = left + x * width;
        log_jacobian[row] += log(derivative * SQUARE(slope / (slope + bend * middle)));
    }
}
