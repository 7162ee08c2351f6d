/* The integral over sky position, time, inclination and polarization.
 *
 * Each position and time of pointing.h gets two polarization states. One follows the prior, which
 * suits a signal whose polarization is barely measured. The other follows the likelihood, which is
 * a von Mises-Fisher distribution on the Poincare sphere once the plus and cross amplitudes are
 * whitened. The two are weighted as one mixture, so the worse of them does no harm.
 *
 * A *state* is the pair of complex amplitudes A = (A_plus, A_cross) that an inclination and a
 * polarization angle give, so that detector k has the response F_k . A, with F_k its two antenna
 * patterns. If z_k is its filter output and n_k the waveform's squared norm there, then
 *
 *     gram = sum_k n_k F_k F_k^T,    data = sum_k z_k F_k,
 *     norm = A^H gram A,             snr^2 = |A^H data|^2 / norm.
 *
 * The integrand, a *score*, is the likelihood integrated over phase and over distance with its
 * prior, to leading order in the SNR and up to a constant:
 *
 *     score = distance^3 dilution(distance) exp(snr^2 / 2) / snr^2,    distance = sqrt(norm) / snr.
 *
 * integral.py corrects each weight by the exact likelihood. So the constants here set only how
 * efficiently the points are placed, and cannot bias a result.
 */
#include "likelihood/pointing.h"

SHARED(BLOCK);
SHARED(SLOTS);

#define DIMENSIONS 6 /* Uniform numbers for a point: three for the sky, one for time, two for a state. */
enum { COS_INCLINATION = OWN_COLUMNS };

/* From 1, for none, to 2: how much the draws of the prior favour face-on sources, which are heard
 * from farther. At 1.8 they are nine times as dense face on as edge on. */
#define FACE_ON 1.8
/* The proposal (1 + rate miss)^-3 stands in for the likelihood exp(-miss snr^2 / 2). With a rate of
 * this times snr^2 / 2, it starts to fall 1.2 times as fast, and then has the longer tail. */
#define SHARPNESS 0.4

typedef double Row[BLOCK];
typedef struct {
    Row real, imag;
} ComplexRow;
#define AT(row, j) COMPLEX((row).real[j], (row).imag[j])
#define SET(row, j, value) ({ complex128 w_ = (value); (row).real[j] = RE(w_), (row).imag[j] = IM(w_); })

typedef struct {
    Row gram[3];        /* plus-plus, plus-cross and cross-cross. */
    ComplexRow data[2]; /* plus and cross. */
} Network;

typedef struct {
    Row first, mixed, second; /* L = [[first, 0], [mixed, second]], where gram = L L^T. */
    ComplexRow upper, lower;  /* The unit vector along L^-1 data. */
    Row rate;                 /* See SHARPNESS. */
    ComplexRow turn;          /* A random angle, for both kinds of state. */
} Whitened;

typedef struct {
    ComplexRow plus, cross;
    Row cosine; /* Of the inclination. */
} States;

INLINE void add_detector(Network *network, const Arrivals *arrivals, const float series[][2], double norm) {
    float outputs[BLOCK][2];
    read_series(arrivals, 2, series, outputs);
    SIMD(j, BLOCK) {
        double patterns[2] = {arrivals->plus[j], arrivals->cross[j]};
        FOR(term, 3) network->gram[term][j] += norm * patterns[term / 2] * patterns[(term + 1) / 2];
        FOR(p, 2) {
            network->data[p].real[j] += patterns[p] * outputs[j][0];
            network->data[p].imag[j] += patterns[p] * outputs[j][1];
        }
    }
}

/* A state is whitened as L^T A. Then snr^2 = |L^-1 data|^2 (1 - miss), where the *miss* is the
 * squared sine of its angle from the best. Over the Poincare sphere it is uniform from 0 to 1. */
INLINE void whiten(const Network *network, const Points *points, Whitened *white) {
    SIMD(j, BLOCK) {
        /* One detector sees one polarization; the floor keeps the factor invertible. */
        double floor = 1e-6 * (network->gram[0][j] + network->gram[2][j]) + 1e-30;
        double first = sqrt(network->gram[0][j] + floor), mixed = network->gram[1][j] / first;
        double second = sqrt(network->gram[2][j] + floor - mixed * mixed);
        /* Data of zero have a direction too. */
        complex128 upper = COMPLEX(network->data[0].real[j] / first + 1e-10, network->data[0].imag[j] / first);
        complex128 lower = (AT(network->data[1], j) - mixed * upper) * (1 / second);
        double power = POWER(upper) + POWER(lower), unit = 1 / sqrt(power);
        white->first[j] = first, white->mixed[j] = mixed, white->second[j] = second;
        white->rate[j] = SHARPNESS * power / 2 + 1e-3; /* It is divided by. */
        SET(white->upper, j, unit * upper), SET(white->lower, j, unit * lower);
    }
    SIMD(j, BLOCK) {
        complex128 turn = phasor(2 * PI * points->uniform[5][j]);
        white->turn.real[j] = RE(turn), white->turn.imag[j] = IM(turn);
    }
}

/* With c the cosine of the inclination, and an angle of twice the polarization:
 *
 *     A_plus = (1 + c^2) / 2 cos + i c sin,    A_cross = (1 + c^2) / 2 sin - i c cos.
 */
INLINE void states_from_prior(const Whitened *white, const Points *points, States *states) {
    SIMD(j, BLOCK) {
        double even = 2. * points->uniform[4][j] - 1, c = even * (FACE_ON - (FACE_ON - 1) * fabs(even));
        double plus = (1 + c * c) / 2, cos = white->turn.real[j], sin = white->turn.imag[j];
        states->cosine[j] = c;
        SET(states->plus, j, COMPLEX(plus * cos, c * sin));
        SET(states->cross, j, COMPLEX(plus * sin, -c * cos));
    }
}

/* Draw the miss with a density of (1 + rate miss)^-3. The whitened state is then
 *
 *     sqrt(1 - miss) best + sqrt(miss) exp(i angle) (-conj(best_lower), conj(best_upper)).
 */
INLINE void states_from_likelihood(const Whitened *white, const Points *points, States *states) {
    SIMD(j, BLOCK) {
        double rate = white->rate[j], level = points->uniform[4][j] * (1 - 1 / SQUARE(1 + rate));
        double miss = CLIP((1 / sqrt(1 - level) - 1) / rate, 0., 1.), along = sqrt(1 - miss);
        complex128 across = sqrt(miss) * AT(white->turn, j);
        complex128 upper = along * AT(white->upper, j) - across * CONJ(AT(white->lower, j));
        complex128 lower = along * AT(white->lower, j) + across * CONJ(AT(white->upper, j));
        /* Undo the whitening: L^-T, times a determinant that the scale below takes out again. */
        complex128 plus = white->second[j] * upper - white->mixed[j] * lower;
        complex128 cross = white->first[j] * lower, turned = COMPLEX(-IM(cross), RE(cross));
        /* |A_plus -+ i A_cross| = (1 -+ c)^2 / 2, which gives c and the scale. */
        double one_minus = sqrt(sqrt(POWER(plus - turned))), one_plus = sqrt(sqrt(POWER(plus + turned)));
        double inverse = 1 / (one_plus + one_minus), scale = 2 * inverse * inverse;
        states->cosine[j] = (one_plus - one_minus) * inverse;
        SET(states->plus, j, scale * plus), SET(states->cross, j, scale * cross);
    }
}

/* The logarithms of each state's score, and of its prior over the sum of both proposals.
 *
 * Over the prior, which is uniform in c and the polarization angle, the proposals' densities are
 *
 *     from the prior:       (FACE_ON^2 - 4 (FACE_ON - 1) |c|)^(-1/2),
 *     from the likelihood:  2 (1 + rate)^2 / ((2 + rate) (1 + rate miss)^3)
 *                           times the Jacobian (det L / |L^T A|^2)^2 (1 - c^2)^3 / 4.
 */
INLINE void judge(const Network *network, const Whitened *white, const States *states,
                  const Points *points, size n_steps, const float log_dilution[n_steps],
                  float per_mpc, float log_score[BLOCK], float log_ratio[BLOCK]) {
    float distances[BLOCK];
    SIMD(j, BLOCK) {
        complex128 plus = AT(states->plus, j), cross = AT(states->cross, j);
        complex128 upper = white->first[j] * plus + white->mixed[j] * cross, lower = white->second[j] * cross;
        double inverse = 1 / (POWER(upper) + POWER(lower)), rate = white->rate[j], c = states->cosine[j];
        double miss = POWER(AT(white->upper, j) * lower - AT(white->lower, j) * upper) * inverse;
        double shape = (1 - c * c) / (1 + rate * miss), volume = white->first[j] * white->second[j] * inverse;
        float fitted = SQUARE((1 + rate) * volume) * shape * shape * shape / (4 + 2 * rate);
        float favoured = 1 / sqrtf(FACE_ON * FACE_ON - 4 * (FACE_ON - 1) * fabs(c));
        log_ratio[j] = single_log(points->ratio[j] / (fitted + favoured));

        /* From `gram` itself, without the floor that L has. */
        double norm = network->gram[0][j] * POWER(plus) + network->gram[2][j] * POWER(cross);
        norm = MAX(norm + 2 * network->gram[1][j] * RE(plus * CONJ(cross)), 1e-30);
        float power = POWER(CONJ(plus) * AT(network->data[0], j) + CONJ(cross) * AT(network->data[1], j)) / norm;
        float softened = 1 / (power + SCORE_SOFTENING);
        distances[j] = sqrtf((float)norm * softened);
        log_score[j] = power / 2 + (3 * single_log(distances[j]) + single_log(softened));
    }
    FOR(j, BLOCK) log_score[j] += diluted(distances[j] * per_mpc, n_steps, log_dilution);
}

/* For each waveform: the log of the score's integral, and one point drawn by its weight.
 *
 * series    z_k, as coefficients of a cubic B-spline.
 * norms     n_k.
 * randoms   Uniform: the shift of the lattice, and then one number for each block and kind of
 *           state, which choose the point.
 * visits    The height, azimuth and log weight of each point, or of none.
 *
 * Time is integrated in samples, and the angles are averaged.
 */
KERNEL(quadrupole_integral, axis n, axis n_detectors, axis n_times, axis n_cells, axis n_steps,
       axis n_blocks, axis n_visits, const complex64 series[n][n_detectors][n_times],
       const double norms[n][n_detectors], SCENE_PARAMETERS,
       const double randoms[n][DIMENSIONS + 2 * n_blocks], double log_integrals[n],
       double chosen[n][6], float visits[3][n][n_visits]) {
    FOR(row, n) {
        const float(*outputs)[n_times][2] = (const void *)series[row];
        float scales[n_detectors], highest = NO_WEIGHT / 2;
        FOR(k, n_detectors) scales[k] = 1 / norms[row][k];
        Peak peak = loudest_peak(n_detectors, n_times, 2, outputs, scales);
        double total = 0; /* Over exp(highest), so that it cannot overflow. */
        FOR(block, n_blocks) {
            Points points;
            Sky sky;
            Network network = {0};
            Whitened white;
            shift_lattice(&points, DIMENSIONS, lattice[block], randoms[row]);
            draw_sky(&points, &sky, frame, cells, slots);
            draw_times(&points, &sky, locations, peak, n_times, allowed[row]);
            FOR(k, n_detectors) {
                Arrivals arrivals;
                arrive(&points, &sky, &arrivals, locations[k], tensors[k], n_times, allowed[row][0]);
                add_detector(&network, &arrivals, outputs[k], norms[row][k]);
            }
            whiten(&network, &points, &white);
            FOR(kind, 2) {
                States states;
                float log_score[BLOCK], weights[BLOCK], added = 0;
                if (kind) states_from_likelihood(&white, &points, &states);
                else states_from_prior(&white, &points, &states);
                judge(&network, &white, &states, &points, n_steps, log_dilution, per_mpc, log_score, weights);
                SIMD(j, BLOCK) weights[j] = MAX(weights[j] + log_score[j], NO_WEIGHT);
                if (n_visits) SIMD(j, BLOCK) {
                    size place = (2 * block + kind) * BLOCK + j;
                    visits[0][row][place] = points.height[j], visits[1][row][place] = points.azimuth[j];
                    visits[2][row][place] = weights[j] > NO_WEIGHT / 2 ? weights[j] : -INFINITY;
                }
                float own = highest_of(BLOCK, weights);
                if (own > highest) total *= exp((double)highest - own), highest = own;
                SIMD(j, BLOCK) weights[j] = single_exp(weights[j] - highest);
                FOR(j, BLOCK) added += weights[j];

                /* Reservoir sampling: this block holds the chosen point by its share so far. */
                total += added;
                double remaining = randoms[row][DIMENSIONS + 2 * block + kind] * total;
                if (!(remaining < added)) continue;
                size j = 0;
                for (size next = 0; next < BLOCK && remaining >= 0; remaining -= weights[next++])
                    if (weights[next] > 0) j = next;
                record(&points, j, frame, cells, slots, allowed[row], chosen[row]);
                /* The circular amplitudes turn by +-2 times the polarization angle. */
                complex128 plus = AT(states.plus, j), cross = I * AT(states.cross, j);
                chosen[row][POLARIZATION] = carg((plus + cross) * CONJ(plus - cross)) / 4;
                chosen[row][COS_INCLINATION] = states.cosine[j], chosen[row][LOG_SCORE] = log_score[j];
            }
        }
        log_integrals[row] = total > 0 ? log(total / (n_blocks * BLOCK)) + highest : -INFINITY;
    }
}
