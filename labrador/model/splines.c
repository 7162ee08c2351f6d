/* The loops of splines.py. Every spline is cubic, with no knot at its second or last but one node
 * (de Boor 1978, A Practical Guide to Splines). */
#include "model/splines.h"

/* The interval of `edges` that holds x, or the nearest. `guess` is tried first. */
INLINE size interval_of(size count, const double edges[count], double x, size guess) {
    if (edges[guess] <= x && x < edges[guess + 1]) return guess;
    size low = 0, high = count - 1;
    while (high - low > 1) {
        size middle = (low + high) / 2;
        *(x < edges[middle] ? &high : &low) = middle;
    }
    return low;
}

/* The coefficients of each interval's cubic, in the distance from its start. */
KERNEL(spline_pieces, axis rows, axis n, const double x[n], const double y[rows][n],
       double pieces[rows][n - 1][4], double work[4][n]) {
    double *width = work[0], *chord = work[1], *upper = work[2], *slope = work[3];
    FOR(j, n - 1) width[j] = x[j + 1] - x[j];
    FOR(row, rows) {
        FOR(j, n - 1) chord[j] = (y[row][j + 1] - y[row][j]) / width[j];
        /* The slopes at the nodes solve a tridiagonal system. Three nodes give a parabola. */
        double a = width[0], b = width[1];
        upper[0] = n == 3 ? 1 : (a + b) / b;
        slope[0] = n == 3 ? 2 * chord[0]
                          : ((3 * a + 2 * b) * b * chord[0] + a * a * chord[1]) / ((a + b) * b);
        for (size j = 1; j < n - 1; j++) {
            a = width[j - 1], b = width[j];
            double pivot = 2 * (a + b) - b * upper[j - 1];
            upper[j] = a / pivot;
            slope[j] = (3 * (b * chord[j - 1] + a * chord[j]) - b * slope[j - 1]) / pivot;
        }
        double lower = n == 3 ? 1 : (a + b) / a;
        double last = n == 3 ? 2 * chord[1]
                             : ((3 * b + 2 * a) * a * chord[n - 2] + b * b * chord[n - 3]) /
                                   ((a + b) * a);
        slope[n - 1] = (last - lower * slope[n - 2]) / (1 - lower * upper[n - 2]);
        for (size j = n - 2; j >= 0; j--) {
            slope[j] -= upper[j] * slope[j + 1];
            double *piece = pieces[row][j], bend = slope[j] + slope[j + 1] - 2 * chord[j];
            piece[0] = y[row][j], piece[1] = slope[j];
            piece[2] = (chord[j] - slope[j] - bend) / width[j], piece[3] = bend / SQUARE(width[j]);
        }
    }
}

KERNEL(piecewise, axis rows, axis n, axis terms, axis m, const double edges[n],
       const double pieces[rows][n - 1][terms], const double x[m], double values[rows][m]) {
    size interval = 0;
    FOR(j, m) {
        interval = interval_of(n, edges, x[j], interval);
        FOR(row, rows) {
            double value = 0, distance = x[j] - edges[interval];
            for (size k = terms - 1; k >= 0; k--) value = value * distance + pieces[row][interval][k];
            values[row][j] = value;
        }
    }
}

/* By the recurrence of Cox and de Boor. `knots` has each end four times. */
KERNEL(b_splines, axis n, axis m, const double knots[n], const double x[m], size first[m],
       double values[m][4]) {
    size interval = 0;
    FOR(j, m) {
        first[j] = interval = interval_of(n - 6, knots + 3, x[j], interval);
        const double *knot = knots + 3 + interval;
        double own[4] = {1};
        for (int degree = 1; degree < 4; degree++) {
            double carried = 0;
            FOR(k, degree) {
                double left = knot[k + 1 - degree], right = knot[k + 1];
                double term = own[k] / (right - left);
                own[k] = carried + (right - x[j]) * term;
                carried = (x[j] - left) * term;
            }
            own[degree] = carried;
        }
        memcpy(values[j], own, sizeof own);
    }
}

/* From the B-splines at their own nodes. Their matrix needs no pivoting (de Boor & Pinkus 1977). */
KERNEL(interpolator, axis n, const size first[n], const double values[n][4], double factors[n][5]) {
    FOR(b, n) {
        double *row = factors[b];
        FOR(k, 4) {
            size diagonal = first[b] + k - b + 2;
            if (diagonal >= 0 && diagonal < 5) row[diagonal] = values[b][k];
        }
        for (size back = MIN(b, 2); back > 0; back--) {
            const double *above = factors[b - back];
            double factor = row[2 - back] /= above[2];
            row[3 - back] -= factor * above[3], row[4 - back] -= factor * above[4];
        }
    }
}

/* Sums against the B-splines, and then the transpose of `to_coefficients`. */
KERNEL(cardinal_sums, axis rows, axis m, axis n, const size first[m], const double splines[m][4],
       const double factors[n][5], const complex128 values[rows][m], complex128 sums[rows][n]) {
    FOR(row, rows) {
        complex128 *sum = sums[row];
        for (size j = 0; j < m;) {
            size start = first[j];
            complex128 run[4] = {0};
            for (; j < m && first[j] == start; j++) FOR(k, 4) run[k] += splines[j][k] * values[row][j];
            FOR(k, 4) sum[start + k] += run[k];
        }
        FOR(b, n) {
            for (size k = 1; k <= MIN(b, 2); k++) sum[b] -= factors[b - k][2 + k] * sum[b - k];
            sum[b] /= factors[b][2];
        }
        for (size b = n - 2; b >= 0; b--)
            for (size k = 1; k <= MIN(n - 1 - b, 2); k++) sum[b] -= factors[b + k][2 - k] * sum[b + k];
    }
}
