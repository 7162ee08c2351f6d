#pragma once

#include "kernels.h"

/* Replace `values` at the nodes with the coefficients of B-splines, for many splines at once.
 * `factors` are the nodes' `interpolator`. */
INLINE void to_coefficients(size n_nodes, size width, const double factors[n_nodes][5],
                            double values[n_nodes][width]) {
    for (size b = 1; b < n_nodes; b++) {
        double *own = values[b], *near = values[b - 1], *far = values[MAX(b - 2, 0)];
        double second = factors[b][0], first = factors[b][1];
        SIMD(j, width) own[j] -= first * near[j] + second * far[j];
    }
    SIMD(j, width) values[n_nodes - 1][j] /= factors[n_nodes - 1][2];
    for (size b = n_nodes - 2; b >= 0; b--) {
        double *own = values[b], *near = values[b + 1], *far = values[MIN(b + 2, n_nodes - 1)];
        double scale = 1 / factors[b][2], first = factors[b][3], second = factors[b][4];
        SIMD(j, width) own[j] = scale * (own[j] - first * near[j] - second * far[j]);
    }
}
