/* The Euler angles of IMRPhenomXPHM-SpinTaylor (Colleoni et al. 2025, arXiv:2412.16721). Frequencies
 * are the quadrupole's, times the total mass. */
#pragma once

#include "model/twist/angles.h"

/* What LAL's fits give for a binary, which decide where its inspiral ends. */
typedef struct {
    double highest;     /* No evolution goes beyond this frequency. */
    double ringing;     /* The ringdown's, less its damping frequency. */
    double least_bound; /* That of the orbit of least energy. */
    double decay;       /* Of beta after the merger: 2 pi times a difference of damping frequencies. */
    double step;        /* LAL's, for the integral of the third angle. */
} Ends;

#define N_STATE 13 /* The direction of L, a vector that it carries along, both spins, and the time. */
#define MOST_KNOTS 32768

typedef struct {
    double v, state[N_STATE], rate[N_STATE]; /* The rates are derivatives by v. */
} Knot;

/* The size of L that defines the direction of J, at the velocity v of the reference frequency. */
double spin_taylor_momentum(const double binary[8], double v);

/* As `msa_angles`. The spins are given at the first of the `speeds`. It says whether LAL follows
 * these equations for this binary, and `is_sure` whether it does so without errors of its own. */
bool spin_taylor_angles(const double binary[8], Ends ends, double unit, size count,
                        const double speeds[count], double angles[3][count], bool *is_sure,
                        Knot work[MOST_KNOTS]);
