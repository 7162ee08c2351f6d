#include "elementary.h"

KERNEL(unwound, axis n, axis m, const complex128 values[n][m], const double angles[n][m],
       complex128 result[n][m]) {
    FOR(row, n) SIMD(j, m) result[row][j] = values[row][j] * CONJ(phasor(angles[row][j]));
}
