/* The Euler angles of IMRPhenomXP, from the multiple-scale analysis (MSA) of two precessing spins.
 *
 * Equation numbers are those of Chatziioannou et al. 2017 (arXiv:1703.03967). The model is LAL's
 * precession version 223, which departs from that paper in the few places that are marked.
 *
 *     alpha     the azimuth of the orbital angular momentum L about the total, J
 *     beta      the angle from J to L
 *     epsilon   the integral of cos(beta) d alpha
 *
 * The size S of the total spin oscillates between S_+ and S_-, with the phase psi. Each of alpha
 * and epsilon is a secular part plus a wobble in psi.
 */
#include "model/twist/angles.h"

#include "elementary.h"

#define LEAST_SWING 1e-5  /* Of S_+^2 - S_-^2. Below it the model has no wobble. */
#define LARGEST_RATE 1000 /* Of the fifth rate of precession. Above it LAL turns to other angles. */
#define LEAST_TILT 2e-2   /* Radians, of either spin. Below it rounding errors rule the angles. */

typedef struct {
    double upper, lower, third; /* S_+^2, S_-^2 and S_3^2 */
} Roots;

typedef struct {
    double alpha, epsilon;
} Pair;

/* The roots of equation 21, for L and for J^2. */
INLINE Roots turning_points(Constants k, double orbital, double total) {
    double q = k.q, delta = (1 - q) / (1 + q), gap = k.first - k.second;
    double square = orbital * orbital, tilt = (1 - q) / q, excess = total - square;
    /* B2 to B4. */
    double b = (square + k.first) * q + (square + k.second) / q + 2 * orbital * k.xi;
    b -= 2 * total + k.first + k.second;
    double c = excess * (excess - 2 * orbital * k.xi);
    c += 2 * orbital * k.xi * (2 * k.eta * orbital * k.xi - delta * gap);
    c += 2 * tilt * (total * (q * k.first - k.second) - square * (k.first - q * k.second));
    double d = tilt * (k.second - q * k.first) * excess * excess;
    d += delta * gap * orbital * (delta * gap * orbital / k.eta + 2 * k.xi * excess);

    /* Viete's solution. It is NaN if the roots are not all real. */
    double radius = sqrt(b * b / 9 - c / 3);
    double cosine = (b * c / 3 - 2. / 27 * b * b * b - d) / (2 * radius * radius * radius);
    cosine = CLIP(cosine, -1., 1.);
    double sin = small_sin(arctan2(sqrt((1 - cosine) * (1 + cosine)), cosine) / 3);
    double along = radius * sqrt(1 - sin * sin), across = radius * sqrt(3) * sin;
    return (Roots){fabs(2 * along - b / 3), fabs(across - along - b / 3), -across - along - b / 3};
}

/* By four of Gauss's transformations (DLMF 22.7.1), with the value kept as a fraction. */
INLINE double jacobi_sn(double argument, double parameter) {
    double a[5] = {1}, b = sqrt(MAX(1 - parameter, 0.));
    FOR(k, 4) a[k + 1] = (a[k] + b) / 2, b = sqrt(a[k] * b);
    double top = IM(phasor(argument * a[4])), bottom = 1;
    for (int k = 3; k >= 0; k--) {
        double next = a[k + 1] * bottom * bottom + (a[k] - a[k + 1]) * top * top;
        top *= a[k] * bottom, bottom = next;
    }
    return top / bottom;
}

/* The argument at which sn^2 has this value, by Carlson's duplication (DLMF 19.26.18). */
static double inverse_sn(double square, double parameter) {
    double x = 1 - square, y = 1 - parameter * square, z = 1;
    FOR(_, 10) {
        double added = sqrt(x * y) + sqrt(y * z) + sqrt(z * x);
        x = (x + added) / 4, y = (y + added) / 4, z = (z + added) / 4;
    }
    return sqrt(3 * square / (x + y + z));
}

/* g_0 to g_4 (A1 to A4): dt / dv is 3 v^-9 times their series in v. The spins' parts along L and
 * their scalar `product` are those at the start, as in LAL. */
static void slowness(Constants k, double along_1, double along_2, double product, double g[5]) {
    double q = k.q, eta = k.eta;
    double spin_orbit = along_1 * (113. / 12 + 25. / 4 * q) + along_2 * (113. / 12 + 25. / 4 / q);
    double spin_spin = (721 * along_1 * along_2 - 247 * product) / (48 * eta);
    spin_spin += (719 * along_1 * along_1 - 233 * k.first) * q / (96 * eta);
    spin_spin += (719 * along_2 * along_2 - 233 * k.second) / (96 * eta * q);
    double a_2 = -743. / 336 - 11. / 4 * eta, a_3 = 4 * PI - spin_orbit;
    double a_4 = 34103. / 18144 + eta * (13661. / 2016 + 59. / 18 * eta) + spin_spin;
    g[0] = 5 / (96 * eta), g[1] = 0, g[2] = -g[0] * a_2, g[3] = -g[0] * a_3;
    g[4] = g[0] * (a_2 * a_2 - a_4);
}

/* The coefficients of v^-3, v^-2 and v^-1 in psi (51, C1 to C3). */
static void spin_phase(Constants k, double c_1, double mean_square, const double g[5], double psi[3]) {
    double q = k.q, eta = k.eta, xi = k.xi, delta = (1 - q) / (1 + q);
    double lever = c_1 / eta * (1 + q), spread = SQUARE(1 - q * q);
    double both = SQUARE(lever - q * xi) - spread * k.first;
    both *= SQUARE(q * lever - q * xi) - spread * k.second;
    double spins = q * (2 + q) * k.first + (1 + 2 * q) * k.second - 2 * q * mean_square;
    double terms = 2 * spread * spins + 4 * q * sqrt(fabs(both)) - 20 * SQUARE(q * lever);
    terms += 2 * q * q * xi * (2 * (7 + q * (6 + 7 * q)) * c_1 / eta - (3 + q * (4 + 3 * q)) * xi);
    psi[0] = -0.75 * g[0] * delta;
    psi[1] = psi[0] * 3 * (2 * eta * eta * xi - c_1) / (eta * delta * delta);
    psi[2] = psi[0] * (3 * g[2] / g[0] + 0.75 / SQUARE(delta * (1 - q)) * terms);
}

/* The series in v of the mean rates of alpha (D10 to D15) and of epsilon (F6 to F10), to four
 * orders past the first. It gives the next term of alpha's. */
static double mean_rates(Constants k, double c_1, Roots roots, double z[5], double zeta[5]) {
    double q = k.q, eta = k.eta, xi = k.xi, swing = roots.upper - roots.lower, eta_2 = eta * eta;
    double plus = roots.upper * eta_2 - c_1 * c_1, minus = roots.lower * eta_2 - c_1 * c_1;
    double root = sqrt(fabs(plus * minus)), d_2 = (plus - root) / eta_2;
    double d_4 = -swing * root / (2 * eta_2) - plus * (root - plus) / (eta_2 * eta_2);
    double below = 4 * plus - 4 * d_2 * eta_2;
    double a = (1 + q) * c_1 * (2 * eta_2 * xi - c_1) + (1 - q) * eta_2 * (k.first - k.second);
    a *= -3 * (1 + q) / (q * below);
    double c = 3 * swing * swing / (32 * eta * below);
    double h = 2 * (swing - 2 * d_2) * c_1 / below;
    double f = (swing * d_2 - d_4 - swing * swing / 4) / below;
    double g = 3 * swing * swing * (c_1 - eta_2 * xi) / (16 * eta_2 * eta * below);

    double once = c + a * (h * h - f), twice = c + a * (h * h - 2 * f);
    z[0] = 0.5 + 0.75 / eta + a;
    z[1] = -0.75 * xi / eta - a * (xi + h);
    z[2] = a * h * xi + once;
    z[3] = a * f * h - once * (xi + h);
    z[4] = twice * (h * xi + h * h - f) - a * f * f;
    FOR(j, 5) zeta[j] = z[j] + (j ? c_1 / eta_2 * z[j - 1] : 0);
    zeta[3] += g, zeta[4] -= g * (xi + h);
    return once * f * (xi + 2 * h) - twice * h * h * (xi + h) - a * f * f * h;
}

/* L to 3PN order, with the spin-orbit terms as LAL has them. */
static void momentum_series(Constants k, double along_1, double along_2, double series[5]) {
    double eta = k.eta, plain = along_1 + along_2, crossed = along_1 * k.q + along_2 / k.q;
    series[0] = 1.5 + eta / 6;
    series[1] = -7. / 3 * plain - 1.5 * crossed;
    series[2] = 27. / 8 - eta * (19. / 8 - eta / 24);
    series[3] = (133. / 72 * eta - 5.5) * plain + (1.75 * eta - 33. / 8) * crossed;
    series[4] = 135. / 16 + eta * (41. / 24 * PI * PI - 6889. / 144 + eta * (31. / 24 + 7. / 1296 * eta));
}

bool msa_system(const double binary[8], double v, System *system) {
    double q = binary[1] / binary[0], scale_1 = 1 / SQUARE(1 + q);
    double eta = q * scale_1, scale_2 = q * q * scale_1;
    double x_1 = scale_1 * binary[2], y_1 = scale_1 * binary[3], z_1 = scale_1 * binary[4];
    double x_2 = scale_2 * binary[5], y_2 = scale_2 * binary[6], z_2 = scale_2 * binary[7];
    double across_1 = x_1 * x_1 + y_1 * y_1, across_2 = x_2 * x_2 + y_2 * y_2;
    Constants k = {q, eta, (1 + q) * (z_1 + z_2 / q), across_1 + z_1 * z_1, across_2 + z_2 * z_2};
    double product = x_1 * x_2 + y_1 * y_2 + z_1 * z_2, orbital = eta / v;
    double square = k.first + k.second + 2 * product; /* S^2 */

    Roots roots = turning_points(k, orbital, square + orbital * (orbital + 2 * (z_1 + z_2)));
    double swing = roots.upper - roots.lower, level = (roots.upper - square) / swing;
    double g[5], of_alpha[5], of_epsilon[5], *psi = system->psi;
    system->constants = k, system->mean_square = (roots.upper + roots.lower) / 2;
    system->c_1 = eta * (z_1 + z_2) + v * (square - system->mean_square) / 2;
    slowness(k, z_1, z_2, product, g);
    spin_phase(k, system->c_1, system->mean_square, g, psi + 1);
    psi[0] = 0;
    if (swing >= LEAST_SWING) {
        psi[0] = inverse_sn(CLIP(level, 0., 1.), swing / (roots.upper - roots.third));
        psi[0] *= SIGN(x_1 * y_2 - y_1 * x_2);
        psi[0] -= (psi[1] + v * (psi[2] + v * psi[3])) / (v * v * v);
    }
    double fifth = mean_rates(k, system->c_1, roots, of_alpha, of_epsilon);
    FOR(j, 5) { /* Each series times that of the slowness, and integrated. */
        double alpha = 0, epsilon = 0;
        FOR(i, j + 1) alpha += g[i] * of_alpha[j - i], epsilon += g[i] * of_epsilon[j - i];
        system->alpha[j] = 3 * alpha;
        system->epsilon[j] = (double[]){-1, -1.5, -3, 3, 3}[j] * eta * epsilon;
    }
    momentum_series(k, z_1, z_2, system->momentum);

    double least = LEAST_TILT * LEAST_TILT;
    bool is_generic = across_1 > least * k.first && across_2 > least * k.second && q < 1 - 1e-6;
    bool is_inside = swing < LEAST_SWING || (level > -1e-5 && level < 1 + 1e-5);
    return is_generic && is_inside && fabs(fifth) <= LARGEST_RATE;
}

/* Those parts of alpha (66, D22 to D28) and of epsilon (F5). `total` is J. */
INLINE Pair secular(const System *system, double spin, double v, double total) {
    double eta = system->constants.eta, c_1 = system->c_1, square = system->mean_square;
    double orbital = eta / v, lever = c_1 / eta, gap = lever * lever - square, slow = 1 / v;
    double first = logarithm(fabs(c_1 + eta * (total + orbital)));
    double second = logarithm(fabs(c_1 + v * (total * spin + square)));
    const double *rates = system->alpha;
    double alpha = total * (lever * (lever / 2 - orbital / 6) - (square + orbital * orbital) / 3);
    alpha = rates[0] / (eta * eta) * (alpha - lever * gap / 2 * first);
    alpha += rates[1] / (2 * eta) * (gap * first - total * (lever + orbital));
    alpha += rates[2] * (spin * second - total - lever * first);
    alpha += rates[3] * (total * v - eta * first + c_1 / spin * second);
    alpha += rates[4] / (2 * square) * (total * v * (c_1 + v * square) - eta * eta * gap / spin * second);
    rates = system->epsilon;
    double epsilon = slow * (rates[2] + slow * (rates[1] + slow * rates[0]));
    return (Pair){alpha, epsilon + rates[3] * logarithm(v) + rates[4] * v};
}

/* sqrt(n) / (n - 1) times how far psi is ahead of arctan(sqrt(n) tan psi). */
INLINE double swept(double n, complex128 turn) {
    double root = sqrt(fabs(n)), cos = RE(turn), sin = IM(turn);
    double ahead = arctan2((1 - root) * sin * cos, cos * cos + root * sin * sin);
    return n == 1 ? 0 : root * ahead / (n - 1);
}

/* That of alpha (67) and of epsilon (F19). The moduli are LAL's, and not the paper's. */
INLINE Pair wobble(Constants k, double v, double total, Roots roots, double psi) {
    double eta = k.eta, orbital = eta / v, squared = v * v;
    double swing = roots.upper - roots.lower, room = total * total - roots.upper;
    /* B6 to B8 over their common factor, and B9 to B11. */
    double c_0 = 2 * (1 - k.q) / (1 + k.q) * (k.first - k.second) + room * (1 + 2 * k.xi * v);
    c_0 = eta * eta * eta * (1 + 4 * k.xi * v) + squared * (room * room * squared / eta - 2 * eta * c_0);
    double c_2 = 2 * swing * squared * (room * squared / eta - eta * (1 + 2 * k.xi * v));
    double c_4 = SQUARE(swing * squared) / eta;
    double d_0 = 4 * orbital * orbital * roots.upper - SQUARE(room - orbital * orbital);
    double d_2 = -2 * swing * (room + orbital * orbital), d_4 = -swing * swing;
    double d_sum = d_0 + d_2 + d_4, root = sqrt(fabs(d_2 * d_2 - 4 * d_0 * d_4));

    /* B14 to B19, with that factor and over the rate of psi (24). */
    double even = root * (d_0 * (c_2 + c_4) - c_0 * (d_2 + d_4));
    double odd = c_0 * (d_2 * (d_2 + d_4) - 2 * d_0 * d_4);
    odd += d_0 * (c_4 * (2 * d_0 + d_2) - c_2 * (d_2 + 2 * d_4));
    double scale = -copysign(total, 1 - k.xi * v) * sqrt(eta / (roots.upper - roots.third));
    scale /= 2 * d_0 * root * d_sum * squared * squared;
    complex128 turn = phasor(psi);
    double middle = 2 * d_0 + d_2 + root;
    double of_c = copysign(odd + even, d_0 * d_sum) * scale * swept(2 * d_sum / middle, turn);
    double of_d = fabs(odd - even) * scale * swept(middle / (2 * d_0), turn);
    double turned = (room + orbital * orbital) / 2 * (of_c + of_d);
    turned += swing * d_0 * (of_c * (root + d_2) - of_d * (root - d_2)) / (root * root - d_2 * d_2);
    return (Pair){of_c + of_d, turned / (total * orbital)};
}

void msa_angles(const System *given, double unit, size count, const double speeds[count],
                double angles[3][count]) {
    const System system = *given;
    Constants k = system.constants;
    double lever = 2 * system.c_1 / k.eta, spin = sqrt(system.mean_square);
    SIMD(j, count) {
        double v = unit * speeds[j], orbital = k.eta / v, slow = 1 / v;
        double total_squared = orbital * (orbital + lever) + system.mean_square;
        double total = sqrt(total_squared);
        Roots roots = turning_points(k, orbital, total_squared);
        double swing = roots.upper - roots.lower;
        double psi = system.psi[0] + slow * (system.psi[3] + slow * (system.psi[2] + slow * system.psi[1]));
        Pair mean = secular(&system, spin, v, total), added = wobble(k, v, total, roots, psi);
        double sn = jacobi_sn(psi, swing / (roots.upper - roots.third));
        bool is_still = fabs(swing) < LEAST_SWING;
        angles[0][j] = mean.alpha + (is_still ? 0 : added.alpha);
        angles[1][j] = mean.epsilon + (is_still ? 0 : added.epsilon);

        double spin_squared = roots.upper - (is_still ? 0 : swing * sn * sn); /* 23 */
        orbital = orbital_momentum(k.eta, system.momentum, v);
        total_squared = orbital * (orbital + lever) + system.mean_square;
        double cosine = total_squared + orbital * orbital - spin_squared;
        angles[2][j] = MIN(1., MAX(-1., cosine / (2 * orbital * sqrt(total_squared))));
    }
}

/* alpha and epsilon, counted from the first of the `speeds`, where the spins are given; cos beta;
 * and whether each binary's are those of LAL's model. `speeds` are cube roots of frequencies. */
KERNEL(euler_angles, axis n, axis m, const double binaries[n][8], const double speeds[m],
       double angles[n][3][m], bool is_regular[n]) {
    FOR(row, n) {
        System system;
        double unit = unit_velocity(binaries[row]), (*own)[m] = angles[row], total = 0;
        bool is_model = msa_system(binaries[row], unit * speeds[0], &system);
        msa_angles(&system, unit, m, speeds, own);
        for (size j = m - 1; j >= 0; j--) {
            own[0][j] -= own[0][0], own[1][j] -= own[1][0];
            total += own[0][j] + own[1][j] + own[2][j];
        }
        is_regular[row] = is_model && isfinite(total);
    }
}
