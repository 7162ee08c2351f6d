/* What the twist needs of a binary's precession. A *binary* is as in lal_calls.py. The total mass,
 * G and c are one, and v is the orbital velocity. */
#pragma once

#include "kernels.h"

#define SECONDS_PER_KG (6.6743e-11 / (299792458. * 299792458. * 299792458.)) /* G / c^3 */

/* What is conserved as the spins precess. */
typedef struct {
    double q; /* mass_2 / mass_1 */
    double eta;
    double xi;            /* chi_eff */
    double first, second; /* S_1^2 and S_2^2 */
} Constants;

/* All that the angles need of one binary. */
typedef struct {
    Constants constants;
    double c_1;         /* J^2 = L^2 + 2 c_1 L / eta + <S^2> (41). */
    double mean_square; /* <S^2> */
    double psi[4];      /* The coefficients of 1, v^-3, v^-2 and v^-1. */
    double alpha[5];    /* Of the integrals D22 to D26. */
    double epsilon[5];  /* Of v^-3, v^-2, v^-1, ln v and v. */
    double momentum[5]; /* Of v^2 to v^6, in L over its Newtonian value. */
} System;

/* v when the quadrupole is at 1 Hz. */
INLINE double unit_velocity(const double binary[8]) {
    return cbrt(PI * SECONDS_PER_KG * (binary[0] + binary[1]));
}

INLINE double orbital_momentum(double eta, const double series[5], double v) {
    double higher = series[2] + v * (series[3] + v * series[4]);
    return eta / v * (1 + v * v * (series[0] + v * (series[1] + v * higher)));
}

/* For spins that are given at this v. It says whether LAL's model follows these equations there. */
bool msa_system(const double binary[8], double v, System *system);

/* alpha, epsilon and cos beta at v = `unit` times `speeds`. The first two have no particular zero. */
void msa_angles(const System *system, double unit, size count, const double speeds[count],
                double angles[3][count]);
