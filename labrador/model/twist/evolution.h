/* The orbit-averaged post-Newtonian equations of two spinning black holes, as LAL's SpinTaylorT4 has
 * them (Sturani 2021, LIGO-T1500554): to 3.5PN order in the orbit, and to 3PN in the spins.
 *
 * They are integrated in the orbital velocity v. With x a body's share of the mass, its spin S is
 * x^2 times the dimensionless one, and l is the direction of the Newtonian angular momentum.
 */
#pragma once

#include "elementary.h"
#include "model/twist/spin_taylor.h"

enum { ORBIT = 0, CARRIED = 3, SPINS = 6, TIME = 12 }; /* Places in a state. */

/* A series in v^0 to v^7. Its spin terms are those of v^3 to v^6. */
typedef struct {
    double plain[8];   /* With the terms in S_1^2 and S_2^2, which are constant. */
    double along[2][3]; /* Of l . S, for each body: at v^3, v^5 and v^6. */
    double squared[2][2], both[2], product[2]; /* Of (l . S)^2, l . S_1 l . S_2 and S_1 . S_2: at v^4 and v^6. */
} Series8;

typedef struct {
    double eta;
    Series8 chirp, energy; /* d omega / dt and the binding energy, over their leading terms. */
    /* For each body, dS/dt = (a l + b S') x S, where S' is the other's spin. */
    double leading[2], next[2]; /* Of a, at v^5 and v^7. */
    double own[2][2], other[2][2]; /* Of l . S and l . S' in a, at v^6 and v^8. */
    double coupling[2];            /* Of b, at v^8. */
} Equations;

INLINE double dot(const double *a, const double *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

static Equations equations_of(const double shares[2], const double squares[2]) {
    double eta = shares[0] * shares[1], eta_2 = eta * eta, euler = 0.5772156649015329;
    Equations e = {
        .eta = eta,
        .chirp.plain = {1, 0, -(743 + 924 * eta) / 336, 4 * PI,
                        (34103 + 122949 * eta + 59472 * eta_2) / 18144, -PI * (4159 + 15876 * eta) / 672,
                        16447322263. / 139708800 - 1712. / 105 * (euler + 2 * M_LN2) + 16 * PI * PI / 3 +
                            eta * (451 * PI * PI / 48 - 56198689. / 217728) + eta_2 * (541. / 896 - 5605 * eta / 2592),
                        PI * (731960 * eta_2 + 717350 * eta - 13245) / 12096},
        .chirp.both = {721 / (48 * eta), 16225 / (224 * eta) - 12931. / 288},
        .chirp.product = {-247 / (48 * eta), 10879 / (672 * eta) + 7525. / 288},
        .energy.plain = {1, 0, -(9 + eta) / 12, 0, -(81 - 57 * eta + eta_2) / 24, 0,
                         -675. / 64 + eta * (34445. / 576 - 205 * PI * PI / 96) - eta_2 * (155. / 96 + 35 * eta / 5184)},
        .energy.both = {-3 / eta, 23. / 18 - 11 / (3 * eta)},
        .energy.product = {1 / eta, 2 / eta - 11. / 6},
    };
    FOR(body, 2) {
        double x = shares[body], y = 1 / x, *along = e.chirp.along[body], *squared = e.chirp.squared[body];
        along[0] = -19. / 6 - 25 * y / 4;
        along[1] = 13795. / 1008 - 809 * y / 84 - x * (527. / 24 + 79 * x / 6);
        along[2] = -PI * (74 + 151 * y) / 6;
        squared[0] = 719 * y * y / 96;
        squared[1] = y * (y * (1977. / 224 - 493. / 64) + 19747. / 576 - 73. / 16) + 5645. / 576 + 129. / 4;
        e.chirp.plain[4] -= squares[body] * 233 * y * y / 96;
        e.chirp.plain[6] += squares[body] * (y * (y * (1019. / 64 - 659. / 224) + 251. / 576 + 73. / 48) + 1333. / 576 - 43. / 4);

        along = e.energy.along[body], squared = e.energy.squared[body];
        along[0] = 2. / 3 + 2 * y, along[1] = 5. / 3 + 3 * y + x * (29 + x) / 9;
        squared[0] = -1.5 * y * y, squared[1] = y * (2.25 * y - 5.25) - 67. / 36;
        e.energy.plain[4] += squares[body] * y * y / 2;
        e.energy.plain[6] += squares[body] * (y * (3 * y + 13) - 1) / 12;

        e.leading[body] = (1 - x) * (3 + x) / 2;
        e.next[body] = 9. / 8 - x * (12 - x * (14 - x * (28 + x))) / 24;
        e.own[body][0] = 1.5 * (1 - y), e.own[body][1] = x * (x + 2.25) - 3.25;
        e.other[body][0] = -1.5, e.other[body][1] = -(3 + x * (3 + x)) / 2;
        e.coupling[body] = x * (1 + x) / 2;
    }
    return e;
}

/* Its coefficients in this state. */
INLINE void coefficients_of(const Series8 *series, const double state[N_STATE], double terms[8]) {
    double along[2] = {dot(state, state + SPINS), dot(state, state + SPINS + 3)};
    double product = dot(state + SPINS, state + SPINS + 3);
    memcpy(terms, series->plain, sizeof series->plain);
    FOR(body, 2) FOR(k, 3) terms[k ? 4 + k : 3] += series->along[body][k] * along[body];
    FOR(k, 2) {
        terms[4 + 2 * k] += series->both[k] * along[0] * along[1] + series->product[k] * product;
        FOR(body, 2) terms[4 + 2 * k] += series->squared[body][k] * along[body] * along[body];
    }
}

/* The derivatives of a state by v. */
static void fill_rate(const Equations *e, double v, const double *restrict state, double *restrict rate) {
    double terms[8], chirp = 0, v_2 = v * v, v_4 = v_2 * v_2;
    coefficients_of(&e->chirp, state, terms);
    terms[6] -= 1712. / 105 * logarithm(v);
    FOR(k, 4) chirp = chirp * v_2 + (terms[6 - 2 * k] + v * terms[7 - 2 * k]);
    double slowness = 5 / (32 * e->eta * v_4 * chirp); /* v^5 dt / dv */
    rate[TIME] = slowness / (v_4 * v);

    const double *l = state + ORBIT;
    double torque[3] = {0}, along[2] = {dot(l, state + SPINS), dot(l, state + SPINS + 3)};
    FOR(body, 2) {
        const double *own = state + SPINS + 3 * body, *other = state + SPINS + 3 * (1 - body);
        double a = e->leading[body] + v_2 * e->next[body], b = v * (0.5 + v_2 * e->coupling[body]), about[3];
        a += v * along[body] * (e->own[body][0] + v_2 * e->own[body][1]);
        a += v * along[1 - body] * (e->other[body][0] + v_2 * e->other[body][1]);
        FOR(i, 3) about[i] = slowness * (a * l[i] + b * other[i]);
        FOR(i, 3) {
            double change = about[(i + 1) % 3] * own[(i + 2) % 3] - about[(i + 2) % 3] * own[(i + 1) % 3];
            rate[SPINS + 3 * body + i] = change, torque[i] -= change;
        }
    }
    double inverse = v / (e->eta * (1 + v_2 * (1.5 + e->eta / 6))), parallel = dot(torque, l);
    FOR(i, 3) rate[ORBIT + i] = inverse * (torque[i] - parallel * l[i]);
    double turn = dot(rate + ORBIT, state + CARRIED); /* It does not turn about l. */
    FOR(i, 3) rate[CARRIED + i] = -turn * l[i];
}

/* The derivative of -(binding energy) by v, up to a positive factor. */
static double binding_slope(const Equations *e, const Knot *knot) {
    double terms[8], slope = 0;
    coefficients_of(&e->energy, knot->state, terms);
    for (int k = 6; k >= 0; k--) slope = slope * knot->v + (k + 2) * terms[k];
    return slope;
}

#define TURN 0.35          /* Radians of precession in a step. Each radian is then good to 2e-6. */
#define LONGEST_STEP 0.025 /* In ln v. */

/* One step up or down in v, by the fifth-order formula of Dormand & Prince (1980). */
static void advance(const Equations *e, const Knot *from, double way, Knot *to) {
    static const double tableau[6][6] = {
        {1. / 5},
        {3. / 40, 9. / 40},
        {44. / 45, -56. / 15, 32. / 9},
        {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
        {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
        {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84}};
    static const double places[6] = {0.2, 0.3, 0.8, 8. / 9, 1, 1};
    /* Each spin turns about J faster than about l, by J / L. */
    double v = from->v, spin[3], rates[6][N_STATE];
    FOR(i, 3) spin[i] = from->state[SPINS + i] + from->state[SPINS + 3 + i];
    double speed = e->leading[1] + e->leading[0] * sqrt(dot(spin, spin)) * v / e->eta;
    double step = way * MIN(TURN / (speed * v * SQUARE(v * v) * fabs(from->rate[TIME])), LONGEST_STEP * v);
    memcpy(rates[0], from->rate, sizeof rates[0]);
    _Pragma("GCC unroll 6") FOR(stage, 6) {
        FOR(i, N_STATE) {
            double sum = 0;
            FOR(k, stage + 1) sum += tableau[stage][k] * rates[k][i];
            to->state[i] = from->state[i] + step * sum;
        }
        fill_rate(e, to->v = v + places[stage] * step, to->state, stage < 5 ? rates[stage + 1] : to->rate);
    }
}

/* Some of the state between a knot and the next, by Hermite's cubic. */
INLINE void state_at(const Knot *knot, double v, size first, size count, double *values) {
    double width = knot[1].v - knot->v, x = (v - knot->v) / width, rest = 1 - x;
    double late = x * x * (3 - 2 * x), leaving = width * x * rest * rest, arriving = -width * x * x * rest;
    FOR(i, count) {
        values[i] = (1 - late) * knot->state[first + i] + late * knot[1].state[first + i];
        values[i] += leaving * knot->rate[first + i] + arriving * knot[1].rate[first + i];
    }
}
