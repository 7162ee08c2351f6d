#include "elementary.h"

#define LINEAR_PHASE 3 /* Radians. Where precession adds more, another harmonic may be the loudest. */

/* For the last five coordinates' levels, and the `precession_angles` in each band.
 *
 * The in-plane spins are vectors, on disks whose area is their prior's level. Then, in each band:
 * the second precession harmonic's complex amplitude, and the phase gained since the band before. */
KERNEL(precession_features, axis n, axis n_bands, const double levels[n][5],
       const double angles[3][n][n_bands], double features[n][9 + 3 * n_bands]) {
    FOR(row, n) {
        const double *level = levels[row], *alpha = angles[0][row], *epsilon = angles[1][row];
        double *own = features[row], sine = 2 * sqrt(level[4] * (1 - level[4])), turn = 2 * PI * level[3];
        own[0] = sqrt(level[0]), own[1] = sqrt(level[1]);
        complex128 about = phasor(turn), other = own[1] * phasor(2 * PI * level[2]);
        complex128 vectors[4] = {own[0] * about, own[0] * sine * about, other, other * about};
        FOR(k, 4) own[2 + k] = RE(vectors[k]), own[6 + k] = IM(vectors[k]);
        FOR(band, n_bands) turn -= alpha[band] / n_bands;
        SIMD(band, n_bands) {
            complex128 amplitude = sine * sqrt((1 - angles[2][row][band]) / 2) * phasor(turn + alpha[band]);
            own[10 + band] = RE(amplitude), own[10 + n_bands + band] = IM(amplitude);
        }
        SIMD(band, n_bands - 1) {
            double step = alpha[band + 1] - alpha[band] - epsilon[band + 1] + epsilon[band];
            own[10 + 2 * n_bands + band] = step / sqrt(1 + fabs(step) / LINEAR_PHASE);
        }
    }
}
