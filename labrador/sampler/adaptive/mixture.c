/* The loops of a `Mixture` of Student distributions. In d dimensions a component has the density
 *
 *     height (1 + r^2 / nu)^(-(nu + d) / 2),
 *     height = Gamma((nu + d) / 2) / (Gamma(nu / 2) (nu pi)^(d / 2) det L),
 *
 * where r = |L^-1 (x - centre)| and nu is FREEDOM.
 */
#include "kernels.h"

#define FREEDOM 8 /* Tails heavy enough to bound the weights, at a small cost in a Gaussian's core. */
SHARED(FREEDOM);
#define BLOCK 32 /* Points that are worked on together, each in a lane. */

typedef double four __attribute__((vector_size(32), aligned(8), may_alias));

/* With the shares. */
static void fill_heights(size count, size d, const double share[count],
                         const double scale[count][d][d], double heights[count]) {
    double norm = tgamma((FREEDOM + d) / 2.) / tgamma(FREEDOM / 2.) * pow(FREEDOM * PI, -d / 2.);
    FOR(k, count) {
        heights[k] = share[k] * norm;
        FOR(a, d) heights[k] /= scale[k][a][a];
    }
}

/* The last point fills the last block. */
INLINE void load_block(size n, size d, const double points[n][d], size start, double x[d][BLOCK]) {
    FOR(j, BLOCK) FOR(a, d) x[a][j] = points[MIN(start + j, n - 1)][a];
}

/* One component's part of the density, and the factor 1 / (1 + r^2 / nu) that discounts a point. */
INLINE void fill_term(size d, const double x[d][BLOCK], double height, const double centre[d],
                      const double scale[d][d], double term[BLOCK], double discount[BLOCK]) {
    double white[d][BLOCK], base[BLOCK] = {0};
    FOR(a, d) { /* Forward substitution. */
        four rest[BLOCK / 4];
        FOR(v, BLOCK / 4) rest[v] = ((four *)x[a])[v] - centre[a];
        FOR(b, a) FOR(v, BLOCK / 4) rest[v] -= scale[a][b] * ((four *)white[b])[v];
        double inverse = 1 / scale[a][a];
        FOR(v, BLOCK / 4) ((four *)base)[v] += SQUARE(((four *)white[a])[v] = inverse * rest[v]);
    }
    SIMD(j, BLOCK) base[j] = discount[j] = FREEDOM / (FREEDOM + base[j]), term[j] = height;
    if ((FREEDOM + d) % 2) SIMD(j, BLOCK) term[j] *= sqrt(base[j]);
    for (size power = (FREEDOM + d) / 2; power; power /= 2) { /* By its binary digits. */
        if (power % 2) SIMD(j, BLOCK) term[j] *= base[j];
        SIMD(j, BLOCK) base[j] *= base[j];
    }
}

/* Each component's part of the density; or their sum, if `n_terms` is one. */
KERNEL(student_terms, axis count, axis d, axis n, axis n_terms, const double share[count],
       const double centre[count][d], const double scale[count][d][d], const double points[n][d],
       double terms[n_terms][n]) {
    double heights[count + 1], x[d][BLOCK], term[BLOCK], discount[BLOCK];
    fill_heights(count, d, share, scale, heights);
    for (size start = 0; start < n; start += BLOCK) {
        load_block(n, d, points, start, x);
        FOR(k, count) {
            fill_term(d, x, heights[k], centre[k], scale[k], term, discount);
            double *own = &terms[k % n_terms][start];
            size width = MIN(BLOCK, n - start);
            SIMD(j, width) own[j] += term[j];
        }
    }
}

/* The centres and scales from each component's `sums` of the products of two of the coordinates
 * and one. A component with few points borrows the shape of the rest, so none can collapse. */
static void maximize(size count, size d, const double share[count], double n_eff,
                     double sums[count][d + 1][d + 1][4], double centre[count][d],
                     double scale[count][d][d]) {
    double pooled[d][d];
    memset(pooled, 0, sizeof pooled);
    FOR(k, count) {
        double moments[d + 1][d + 1];
        FOR(a, d + 1) FOR(b, a + 1) moments[a][b] = sums[k][a][b][0] + sums[k][a][b][1] + sums[k][a][b][2] + sums[k][a][b][3];
        double total = MAX(moments[d][d], 1e-300);
        FOR(a, d) {
            centre[k][a] = moments[d][a] / total;
            FOR(b, a + 1) {
                scale[k][a][b] = moments[a][b] / total - centre[k][a] * centre[k][b];
                pooled[a][b] += share[k] * scale[k][a][b];
            }
        }
    }
    FOR(k, count) {
        double own = share[k] * n_eff / (share[k] * n_eff + d + 2);
        FOR(a, d) FOR(b, a + 1) { /* Cholesky's method, in place. */
            double value = own * scale[k][a][b] + (1 - own) * pooled[a][b];
            FOR(c, b) value -= scale[k][a][c] * scale[k][b][c];
            scale[k][a][b] = b < a ? value / scale[k][b][b] : sqrt(MAX(value, 0.) + 1e-8 * (1 - own));
        }
    }
}

/* Expectation maximization, from components that each own the points with their `labels`. */
KERNEL(fit_students, axis n, axis d, axis count, const double points[n][d], const double weight[n],
       const size labels[n], size n_iterations, double share[count], double centre[count][d],
       double scale[count][d][d], double work[count][d + 1][d + 1][4]) {
    double squares = 0, heights[count], x[d + 1][BLOCK], terms[count][BLOCK], discounts[count][BLOCK];
    FOR(j, n) squares += weight[j] * weight[j];
    FOR(j, BLOCK) x[d][j] = 1;
    FOR(iteration, n_iterations) {
        if (iteration) fill_heights(count, d, share, scale, heights);
        memset(share, 0, count * sizeof share[0]), memset(work, 0, count * sizeof work[0]);
        for (size start = 0; start < n; start += BLOCK) {
            double factors[BLOCK] = {0};
            load_block(n, d, points, start, x);
            FOR(k, count) {
                if (iteration) fill_term(d, x, heights[k], centre[k], scale[k], terms[k], discounts[k]);
                else FOR(j, BLOCK) terms[k][j] = labels[MIN(start + j, n - 1)] == k, discounts[k][j] = 1;
                SIMD(j, BLOCK) factors[j] += terms[k][j];
            }
            FOR(j, BLOCK) factors[j] = start + j < n ? weight[start + j] / MAX(factors[j], 1e-300) : 0;
            FOR(k, count) {
                double total = 0;
                FOR(j, BLOCK) total += terms[k][j] * factors[j], discounts[k][j] *= terms[k][j] * factors[j];
                share[k] += total;
                FOR(a, d + 1) {
                    four weighted[BLOCK / 4];
                    FOR(v, BLOCK / 4) weighted[v] = ((four *)discounts[k])[v] * ((four *)x[a])[v];
                    FOR(b, a + 1) FOR(v, BLOCK / 4) *(four *)work[k][a][b] += weighted[v] * ((four *)x[b])[v];
                }
            }
        }
        maximize(count, d, share, 1 / squares, work, centre, scale);
    }
}

/* The nearest of centres that are drawn apart as in k-means++, by these `randoms`. */
KERNEL(nearest_centres, axis n, axis d, axis count, const double points[n][d], const double weight[n],
       const double randoms[count], size labels[n], double work_squares[n]) {
    FOR(k, count) {
        double remaining = 0;
        FOR(j, n) remaining += randoms[k] * weight[j] * (k ? work_squares[j] : 1);
        size row = 0;
        while (row < n - 1 && (remaining -= weight[row] * (k ? work_squares[row] : 1)) > 0) row++;
        FOR(j, n) {
            double square = 0;
            FOR(a, d) square += SQUARE(points[j][a] - points[row][a]);
            if (!k || square < work_squares[j]) work_squares[j] = square, labels[j] = k;
        }
    }
}

/* centre + L `white`, for the components in `rows`. */
KERNEL(coloured, axis count, axis d, axis n, const double centre[count][d],
       const double scale[count][d][d], const size rows[n], const double white[n][d], double points[n][d]) {
    FOR(j, n) FOR(a, d) {
        double value = centre[rows[j]][a];
        FOR(b, a + 1) value += scale[rows[j]][a][b] * white[j][b];
        points[j][a] = value;
    }
}
