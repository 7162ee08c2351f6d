#include "elementary.h"

/* Fill `ratios`, from the node `start` on, with `strain` `factors` exp(2 pi i f offset). */
KERNEL(shift, axis n, axis n_polarizations, axis m, axis n_nodes,
       const complex128 strain[n][n_polarizations][m], const complex128 factors[m],
       const double nodes[m], const double offsets[n], size start,
       complex128 ratios[n][n_polarizations][n_nodes], double work[2][m]) {
    FOR(row, n) {
        SIMD(b, m) {
            complex128 factor = factors[b] * phasor(2 * PI * offsets[row] * nodes[b]);
            work[0][b] = RE(factor), work[1][b] = IM(factor);
        }
        FOR(p, n_polarizations) SIMD(b, m)
            ratios[row][p][start + b] = strain[row][p][b] * COMPLEX(work[0][b], work[1][b]);
    }
}
