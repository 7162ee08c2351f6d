#include "elementary.h"

/* <d|h> and <h|h> of `SummaryData.recorded` ratios, which arrive `delays` seconds after the
 * `data_weights`. Each of the `norm_weights` is for one of the `pairs` of harmonics. */
KERNEL(binned_products, axis n_harmonics, axis n, axis n_detectors, axis m, axis n_pairs,
       const complex128 ratios[n_harmonics][n][n_detectors][m], const double delays[n][n_detectors],
       const double nodes[m], const complex128 data_weights[n_harmonics][n_detectors][m],
       const size pairs[n_pairs][2], const complex128 norm_weights[n_pairs][n_detectors][m],
       double products[n][2], double work[2][m]) {
    FOR(row, n) FOR(k, n_detectors) {
        SIMD(b, m) {
            complex128 turn = phasor(2 * PI * nodes[b] * delays[row][k]);
            work[0][b] = RE(turn), work[1][b] = IM(turn);
        }
        double overlap = 0, norm = 0;
        FOR(h, n_harmonics) FOR(b, m) {
            complex128 term = data_weights[h][k][b] * CONJ(ratios[h][row][k][b]);
            overlap += RE(term) * work[0][b] - IM(term) * work[1][b];
        }
        FOR(pair, n_pairs) {
            size i = pairs[pair][0], j = pairs[pair][1];
            double sum = 0;
            FOR(b, m) sum += RE(norm_weights[pair][k][b] * ratios[i][row][k][b] * CONJ(ratios[j][row][k][b]));
            norm += i == j ? sum : 2 * sum;
        }
        products[row][0] += overlap, products[row][1] += norm;
    }
}
