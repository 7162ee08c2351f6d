#include "elementary.h"

#define N_HARMONICS 5

/* z and G of overtones.py. `curves` are the phase of harmonic 0 less the aligned fit's, alpha, and
 * cos beta. */
KERNEL(overtone_sums, axis n, axis m, axis n_detectors, const double curves[n][3][m],
       const complex128 data[n_detectors][m], const double power[m],
       complex128 outputs[n][N_HARMONICS][n_detectors], complex128 gram[n][N_HARMONICS][N_HARMONICS],
       double work[N_HARMONICS][2][m]) {
    FOR(row, n) {
        SIMD(j, m) { /* g_k */
            double cosine = CLIP(curves[row][2][j], -0.999, 1.);
            complex128 value = phasor(curves[row][0][j]) * (SQUARE(1 + cosine) / 4);
            complex128 step = CONJ(phasor(curves[row][1][j])) * sqrt((1 - cosine) / (1 + cosine));
            FOR(k, N_HARMONICS) {
                double root = k == 2 ? sqrt(6) : k % 2 ? 2 : 1;
                work[k][0][j] = root * RE(value), work[k][1][j] = root * IM(value);
                value *= step;
            }
        }
        FOR(k, N_HARMONICS) {
            const double *x = work[k][0], *y = work[k][1];
            FOR(detector, n_detectors) {
                double real = 0, imag = 0;
                FOR(j, m) {
                    real += x[j] * RE(data[detector][j]) + y[j] * IM(data[detector][j]);
                    imag += x[j] * IM(data[detector][j]) - y[j] * RE(data[detector][j]);
                }
                outputs[row][k][detector] = COMPLEX(real, imag);
            }
            FOR(other, k + 1) {
                double real = 0, imag = 0;
                FOR(j, m) {
                    real += power[j] * (x[j] * work[other][0][j] + y[j] * work[other][1][j]);
                    imag += power[j] * (x[j] * work[other][1][j] - y[j] * work[other][0][j]);
                }
                gram[row][k][other] = COMPLEX(real, imag), gram[row][other][k] = COMPLEX(real, -imag);
            }
        }
    }
}
