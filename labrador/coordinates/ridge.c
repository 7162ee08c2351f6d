#include "kernels.h"

/* A row of ones, and then each of the `products` of an earlier row and a variable. */
KERNEL(monomials, axis count, axis d, axis n, const size products[count][2],
       const double variables[d][n], double rows[count + 1][n]) {
    SIMD(j, n) rows[0][j] = 1;
    FOR(k, count) SIMD(j, n) rows[k + 1][j] = rows[products[k][0]][j] * variables[products[k][1]][j];
}
