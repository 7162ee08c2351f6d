/* From the modes in the frame of the orbit to the two polarizations.
 *
 * That frame has the Euler angles (alpha, beta, -epsilon) about J. In it the line of sight has the
 * polar angles (theta, phi), and the axes of polarization are turned by psi about that. All three
 * are held as one *spinor*, with which rotations compose by a few products:
 *
 *     a = cos(theta / 2) exp(i (psi + phi) / 2),    b = sin(theta / 2) exp(i (psi - phi) / 2).
 *
 * The harmonics Y of spin weight -2 are monomials in those. A mode h of azimuthal number -m gives
 *
 *     h_plus = h (P + R) / 2,    h_cross = i h (P - R) / 2,
 *
 * where P is Y_l,-m and R is (-1)^l conj(Y_lm) (Pratten et al. 2021, arXiv:2004.06503, appendix E).
 */
#pragma once

#include "elementary.h"
#include "model/twist/angles.h"

typedef struct {
    complex128 a, b;
} Spinor;

/* Half of sqrt((2 l + 1) / 4 pi), times the constant of each Wigner function. */
#define OF_22 (sqrt(5 / PI) / 4)
#define OF_32 (sqrt(7 / PI) / 4)
#define OF_21 (2 * OF_22)
#define OF_33 (sqrt(6) * OF_32)
#define OF_44 (sqrt(252 / PI) / 4)

INLINE Spinor about_z(Spinor s, double angle) {
    complex128 turn = phasor(angle / 2);
    return (Spinor){s.a * turn, s.b * CONJ(turn)};
}

/* By the angle that has this `cosine` and this `sign`. */
INLINE Spinor about_y(Spinor s, double cosine, double sign) {
    double cos = sqrt((1 + cosine) / 2), sin = sign * sqrt((1 - cosine) / 2);
    return (Spinor){cos * s.a - sin * s.b, sin * s.a + cos * s.b};
}

/* The line of sight in the frame of J that has alpha = 0 where L has the size `orbital`; and
 * `epsilon` there. At zero phase that line lies in the y-z plane of the spins' own frame. */
INLINE Spinor about_j(const double binary[8], double orbital, double cos_inclination, double *epsilon) {
    Spinor sight = about_z(about_y((Spinor){1, 0}, cos_inclination, 1), PI / 2);
    double q = binary[1] / binary[0], first = 1 / SQUARE(1 + q), second = q * q * first;
    double x = first * binary[2] + second * binary[5], y = first * binary[3] + second * binary[6];
    double z = orbital + first * binary[4] + second * binary[7];
    *epsilon = atan2(y, x) - PI;
    return about_y(about_z(sight, -*epsilon), z / sqrt(x * x + y * y + z * z), 1);
}

/* The `sight` of `about_j` in the frame of the orbit, for these Euler angles. */
INLINE Spinor in_the_orbit(Spinor sight, double alpha, double epsilon, double cos_beta) {
    return about_z(about_y(about_z(sight, -alpha), cos_beta, -1), epsilon);
}

/* The harmonic of this m. `first` is its mode of the lowest l, and `second` is (3, 2). */
INLINE void rotate(int order, Spinor sight, complex128 first, complex128 second, complex128 *plus,
                   complex128 *cross) {
    complex128 up = CONJ(sight.a), down = sight.b, p, r;
    complex128 up_2 = up * up, down_2 = down * down, mixed = up * down;
    if (order == 2) {
        double cos = 2 * POWER(up) - 1;
        p = down_2 * down_2 * (OF_22 * first + OF_32 * (3 * cos + 2) * second);
        r = up_2 * up_2 * (OF_22 * first - OF_32 * (3 * cos - 2) * second);
    } else if (order == 1) {
        p = OF_21 * first * down_2 * (down * sight.a);
        r = OF_21 * first * up_2 * (up * CONJ(down));
    } else {
        complex128 mode = order == 3 ? OF_33 * first * mixed : OF_44 * first * mixed * mixed;
        p = mode * (down_2 * down_2), r = mode * (up_2 * up_2);
    }
    RE(*plus) = RE(p) + RE(r), IM(*plus) = IM(p) + IM(r);
    RE(*cross) = IM(r) - IM(p), IM(*cross) = RE(p) - RE(r);
}
