#include "model/splines.h"

/* At each frequency: the squared error of the splines through these `rows` of the `ratios`, times
 * the `weights`, summed over the detectors and the ratios' columns. */
KERNEL(spline_errors, axis m, axis n_detectors, axis width, axis n_nodes,
       const double ratios[m][n_detectors][width], const double weights[n_detectors][m],
       const size rows[n_nodes], const double factors[n_nodes][5], const size first[m],
       const double splines[m][4], double errors[m], double work[n_nodes][n_detectors][width]) {
    FOR(b, n_nodes) memcpy(work[b], ratios[rows[b]], sizeof work[b]);
    to_coefficients(n_nodes, n_detectors * width, factors, (void *)work);
    FOR(f, m) FOR(k, n_detectors) {
        double sum = 0;
        FOR(j, width) {
            double value = -ratios[f][k][j];
            FOR(tap, 4) value += splines[f][tap] * work[first[f] + tap][k][j];
            sum += value * value;
        }
        errors[f] += weights[k][f] * sum;
    }
}

#define TAPS 9
SHARED(TAPS);

/* The squared SNR of the differences of `roughness` in nodes.py, for detectors with these antenna
 * `patterns`. */
KERNEL(roughness, axis n, axis n_detectors, axis m, const double patterns[n][n_detectors][2],
       const complex128 ratios[n][2][m], const double factors[TAPS][m],
       const double weights[n_detectors][m], double squares[n], double work[2][m + TAPS]) {
    FOR(row, n) FOR(k, n_detectors) {
        SIMD(b, m) {
            complex128 value = patterns[row][k][0] * ratios[row][0][b] + patterns[row][k][1] * ratios[row][1][b];
            work[0][b] = RE(value), work[1][b] = IM(value);
        }
        double sum = 0;
        FOR(b, m) {
            double real = 0, imag = 0;
            FOR(tap, TAPS) real += factors[tap][b] * work[0][b + tap], imag += factors[tap][b] * work[1][b + tap];
            sum += weights[k][b] * (real * real + imag * imag);
        }
        squares[row] += sum;
    }
}
