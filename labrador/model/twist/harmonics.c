/* The harmonics of a batch of binaries, each from LAL's modes and our own twist. */
#include "model/twist/modes.h"
#include "model/twist/rotation.h"
#include "model/twist/spin_taylor.h"

#define CUTOFF 0.3 /* The total mass in seconds, times where the model ends in Hz. */

/* For J's direction LAL has another 2.5PN term in L than for the angles. */
static double momentum_for_j(const System *system, const double binary[8], double v) {
    Constants k = system->constants;
    double total = binary[4] + binary[7], series[5];
    double difference = (binary[4] - binary[7]) * (1 - k.q) / (1 + k.q);
    memcpy(series, system->momentum, sizeof series);
    series[3] = k.eta * ((1336 + 28 * k.eta) * total + 511 * difference);
    series[3] = (series[3] - 1650 * (total + difference)) / 600;
    return orbital_momentum(k.eta, series, v);
}

/* For the binary of the last `set_up`. */
static Ends ends_of(const Phenom *phenom, Structures *structures, const double b[8]) {
    double q = b[1] / b[0], eta = q / SQUARE(1 + q), mass = phenom->final_mass(eta, b[4], b[7]);
    double aligned = phenom->final_spin(eta, b[4], b[7], 0);
    double spin = phenom->final_spin(eta, b[4], b[7], hypot(b[2] + q * q * b[5], b[3] + q * q * b[6]));
    spin = CLIP(spin, -1., 1.);
    return (Ends){(phenom->ringing_22(aligned) + 8 * phenom->damping_22(aligned)) / mass,
                  (phenom->ringing_22(spin) - phenom->damping_22(spin)) / mass,
                  phenom->least_bound(eta, b[4], b[7]),
                  2 * PI * (phenom->damping_21(spin) - phenom->damping_22(spin)) / mass,
                  phenom->frequency_step(structures->waveform)};
}

INLINE void fill_harmonic(int order, size count, size stride, const double spinors[4][stride],
                          const complex128 *first, const complex128 *second, complex128 *strain) {
    SIMD(j, count) {
        Spinor sight = {COMPLEX(spinors[0][j], spinors[1][j]), COMPLEX(spinors[2][j], spinors[3][j])};
        rotate(order, sight, first[j], second[j], &strain[j], &strain[count + j]);
    }
}

/* `strain` gets one harmonic after another, each as (binaries, 2, its frequencies).
 *
 * evolves       One for SpinTaylor, and zero for the MSA.
 * extras        LAL's dictionary for each binary.
 * band          The reference, the lowest and the highest frequency.
 * harmonics     For each: m, and its number of `frequencies`.
 * speeds        (2 f / m)^(1/3): of the reference, and then of each of those frequencies.
 */
KERNEL(twisted, axis n, axis n_harmonics, axis m, axis evolves, const address functions[15], size has_32,
       const double binaries[n][8], const double cos_inclinations[n], const address extras[n],
       const double band[3], const size harmonics[n_harmonics][2], const double frequencies[m],
       const double speeds[m + 1], complex128 strain[2 * n * m], bool is_made[n], bool is_sure[n],
       double work_angles[3][m + 1], double work_spinors[4][m], complex128 work_modes[2][m],
       double work_knots[evolves * MOST_KNOTS][1 + 2 * N_STATE]) {
    const Phenom *phenom = (const Phenom *)functions;
    Structures structures = {0};
    FOR(row, n) {
        const double *binary = binaries[row], unit = unit_velocity(binary), v = unit * speeds[0];
        if (!((binary[0] + binary[1]) * SECONDS_PER_KG * band[1] < CUTOFF)) continue;
        if (!set_up(phenom, &structures, binary, band, extras[row])) continue;
        double epsilon, orbital;
        if (evolves) {
            Ends ends = ends_of(phenom, &structures, binary);
            if (!spin_taylor_angles(binary, ends, unit, m + 1, speeds, work_angles, &is_sure[row], (Knot *)work_knots)) continue;
            orbital = spin_taylor_momentum(binary, v);
        } else {
            System system;
            if (!msa_system(binary, v, &system)) continue;
            msa_angles(&system, unit, m + 1, speeds, work_angles);
            orbital = momentum_for_j(&system, binary, v), is_sure[row] = true;
        }
        Spinor sight = about_j(binary, orbital, cos_inclinations[row], &epsilon);
        double alpha = -work_angles[0][0];
        epsilon -= work_angles[1][0];
        SIMD(j, m) {
            Spinor s = in_the_orbit(sight, alpha + work_angles[0][j + 1],
                                    epsilon + work_angles[1][j + 1], work_angles[2][j + 1]);
            work_spinors[0][j] = RE(s.a), work_spinors[1][j] = IM(s.a);
            work_spinors[2][j] = RE(s.b), work_spinors[3][j] = IM(s.b);
        }

        bool is_well = true;
        for (size k = 0, start = 0; k < n_harmonics && is_well; start += harmonics[k++][1]) {
            size order = harmonics[k][0], count = harmonics[k][1];
            FOR(extra, 1 + (has_32 && order == 2))
                is_well &= fill_mode(phenom, &structures, MAX(order, 2) + extra, order, extras[row],
                                     count, frequencies + start, work_modes[extra]);
            complex128 *out = strain + 2 * (n * start + row * count);
            const double(*own)[m] = (const void *)&work_spinors[0][start];
            /* One loop for each order, since a branch would keep it from vectorizing. */
            if (order == 1) fill_harmonic(1, count, m, own, work_modes[0], work_modes[1], out);
            if (order == 2) fill_harmonic(2, count, m, own, work_modes[0], work_modes[1], out);
            if (order == 3) fill_harmonic(3, count, m, own, work_modes[0], work_modes[1], out);
            if (order == 4) fill_harmonic(4, count, m, own, work_modes[0], work_modes[1], out);
            double total = 0;
            FOR(j, 2 * count) total += ((double *)out)[j];
            is_well &= isfinite(total);
        }
        is_made[row] = is_well;
    }
}
