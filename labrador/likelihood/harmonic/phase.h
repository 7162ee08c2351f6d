/* The matched-filter SNR of one point, as a function of the orbital phase.
 *
 *     x(phase) = d / sqrt(n),    d = Re sum over m of z_m exp(-i m phase),
 *
 * where z_m is harmonic m's filter output over the network, and n is the squared norm of `Waveforms`.
 *
 * The quadrupole alone has four equal peaks: a quarter turn of the phase changes its sign, as does
 * one of the polarization. The other harmonics move those *images*, and make them unequal.
 */
#pragma once

#include "elementary.h"

#define N_ORDERS 4 /* m is from 1 to this. */
#define N_IMAGES 4
#define LONGEST_STEP 0.4f /* Radians. An image is pi / 4 from the zeros to either side of it. */

typedef struct {
    complex64 outputs[N_ORDERS]; /* z_m, from m = 1. */
    complex64 norms[N_ORDERS];   /* N_d, from d = 0. */
} Sums;

typedef struct {
    float step;      /* Toward the peak. */
    float height;    /* Of the peak. */
    float curvature; /* -x'' */
    float norm;      /* n */
} Climb;

/* exp(i phase) at a peak of the quadrupole. Image j is i^j times that, with the sign (-1)^j. */
INLINE complex64 first_image(Sums sums) {
    complex64 z = sums.outputs[1];
    float real = RE(z) + sqrtf(POWER(z)), imag = IM(z) + 1e-15f;
    return COMPLEX(real, imag) / sqrtf(real * real + imag * imag + 1e-37f);
}

/* One step of Newton's method on `sign` x, from exp(i phase) = `turn`. */
INLINE Climb climb(Sums sums, complex64 turn, float sign) {
    float d = 0, d_1 = 0, d_2 = 0, n = RE(sums.norms[0]), n_1 = 0, n_2 = 0; /* And derivatives. */
    complex64 power = turn;
    for (int m = 1; m <= N_ORDERS; m++, power *= turn) {
        complex64 output = sign * sums.outputs[m - 1] * CONJ(power);
        complex64 norm = m < N_ORDERS ? 2.f * sums.norms[m % N_ORDERS] * power : 0;
        d += RE(output), d_1 += m * IM(output), d_2 -= m * m * RE(output);
        n += RE(norm), n_1 -= m * IM(norm), n_2 -= m * m * RE(norm);
    }
    n = MAX(n, 1e-6f * RE(sums.norms[0]) + 1e-20f);
    float inverse = 1 / sqrtf(n), rate = n_1 * inverse * inverse, bend = n_2 * inverse * inverse;
    float x = d * inverse, slope = (d_1 - d * rate / 2) * inverse;
    float curvature = (d * (bend / 2 - 0.75f * rate * rate) + d_1 * rate - d_2) * inverse;
    curvature = MAX(MAX(curvature, fabsf(x)), 1e-3f); /* The quadrupole has 4 x, and m = 1 has x. */
    float step = CLIP(slope / curvature, -LONGEST_STEP, LONGEST_STEP);
    return (Climb){step, MAX(x + step * (slope - curvature * step / 2), 1e-3f), curvature, n};
}

/* x and n at exp(i phase) = `turn` itself. */
INLINE Climb stay(Sums sums, complex64 turn) {
    float d = 0, n = RE(sums.norms[0]);
    complex64 power = turn;
    for (int m = 1; m <= N_ORDERS; m++, power *= turn) {
        d += RE(sums.outputs[m - 1] * CONJ(power));
        n += m < N_ORDERS ? 2 * RE(sums.norms[m % N_ORDERS] * power) : 0;
    }
    n = MAX(n, 1e-6f * RE(sums.norms[0]) + 1e-20f);
    return (Climb){.height = MAX(d, 0.f) / sqrtf(n), .norm = n};
}
