#include "kernels.h"

#define FREEDOM 8 /* A kernel is Student's distribution. */

/* For each of the `widths`, at each point: the density, and it times the first `n_moments` - 1
 * moments of the distance. `table` is that of `_Kernels`. A point may leave its own kernel out. */
KERNEL(kernel_sums, axis n, axis m, axis n_widths, axis n_moments, const double points[n][3],
       const double table[11][m], const double widths[n_widths], size leaves_out,
       double sums[n_widths][n_moments][n], double work[2][m]) {
    double *squares = work[0], *values = work[1];
    FOR(i, n) {
        double x = points[i][0], y = points[i][1], z = points[i][2];
        SIMD(j, m) {
            double along = x * table[0][j] + y * table[1][j] + z * table[2][j];
            double u = x * table[3][j] + y * table[4][j] + z * table[5][j];
            double v = x * table[6][j] + y * table[7][j] + z * table[8][j];
            /* In the equal-area projection about the kernel, which keeps its far side far. */
            squares[j] = 2 * (u * u + v * v) / (1.000001 + along) + SQUARE(SQUARE(1 - along));
        }
        FOR(w, n_widths) {
            double scale = FREEDOM * widths[w] * widths[w];
            SIMD(j, m) {
                double base = (float)scale / (float)(scale + squares[j]);
                values[j] = table[9][j] * base * SQUARE(base * base);
            }
            if (leaves_out) values[i] = 0;
            FOR(moment, n_moments) {
                double sum = 0;
                FOR(j, m) sum += values[j], values[j] *= table[10][j];
                sums[w][moment][i] = sum / (2 * PI * widths[w] * widths[w]);
            }
        }
    }
}

/* The mean outer product, with itself, of each of the `count` unit vectors that are nearest to
 * each of the `centres`, as projected on that one's two `tangents`. */
KERNEL(neighbour_spreads, axis n, const double centres[3][n], const double tangents[n][2][3],
       size count, double spreads[n][2][2], double work_squares[n], size work_nearest[n]) {
    double *squares = work_squares;
    size *nearest = work_nearest;
    FOR(i, n) {
        SIMD(j, n) {
            squares[j] = 0;
            FOR(a, 3) squares[j] += SQUARE(centres[a][j] - centres[a][i]);
        }
        FOR(j, n) { /* They are kept in order, by insertion. */
            size place = MIN(j, count - 1);
            if (j >= count && squares[j] >= squares[nearest[place]]) continue;
            for (; place && squares[nearest[place - 1]] > squares[j]; place--) nearest[place] = nearest[place - 1];
            nearest[place] = j;
        }
        FOR(k, count) {
            double offset[2] = {0};
            FOR(t, 2) FOR(a, 3) offset[t] += tangents[i][t][a] * centres[a][nearest[k]];
            FOR(s, 2) FOR(t, 2) spreads[i][s][t] += offset[s] * offset[t] / count;
        }
    }
}
