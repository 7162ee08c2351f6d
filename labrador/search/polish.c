/* The local step of the reference fit: damped Newton steps with the exact Hessian.
 *
 * With its amplitude and phase solved analytically, each detector adds |z|^2 / 2N to the log
 * likelihood, where z is the complex filter output and N the filter's squared norm. The free
 * parameters are the intrinsic coefficients, a time for each detector and the ln cutoff, in that
 * order. With c_p the coefficients and the detector's time, and j counting the bins:
 *
 *     z = sum_j data_j profile_j exp(-i sum_p c_p functions_pj),    N = sum_j weights_j profile_j^2.
 *
 * A subscript on z is a derivative. Times are in units that make them as well measured as the
 * coefficients.
 */
#include "elementary.h"

#define CUTOFF_STEEPNESS 6
SHARED(CUTOFF_STEEPNESS);
#define MAX_STEPS 60   /* It only ends a climb that does not converge. */
#define TOLERANCE 1e-4 /* A step that gains less log likelihood than this is the last. */
/* The curvature of the penalty on a delay longer than the light travel time. That of the log
 * likelihood is about the squared SNR, so the wall is as stiff as a signal of SNR 32. */
#define WALL_STIFFNESS 1e3
#define MAX_MOVE 0.5  /* Under a step of the lattice, so that a climb stays on its own peak. */
#define SAME_PEAK 0.1 /* A climb that comes this near to a known maximum is abandoned. */

INLINE double dot(size n, const double *left, const double *right) {
    double total = 0;
    FOR(j, n) total += left[j] * right[j];
    return total;
}

/* One detector's log likelihood. Its derivatives are added at the parameters `slots`.
 *
 * With L = |z|^2 / 2N, and N depending on the ln cutoff alone:
 *
 *     L_p  = Re(conj(z) z_p) / N - L N_p / N,
 *     L_pq = Re(conj(z_p) z_q + conj(z) z_pq) / N - Re(conj(z) (z_p N_q + z_q N_p)) / N^2
 *            + L (2 N_p N_q / N^2 - N_pq / N).
 *
 * `rate` is the derivative of ln(profile) by the ln cutoff, and its own is -steepness profile rate. */
static double add_detector(size m, size n_phases, size d, const complex128 data[m], const double weights[m],
                           const double functions[n_phases][m], const double profile[m],
                           const double rate[m], const double point[d], const size *slots,
                           double gradient[d], double hessian[d][d]) {
    double real[m], imag[m], aligned[m]; /* The first two are the terms of z. */
    memset(aligned, 0, sizeof aligned);
    FOR(p, n_phases) SIMD(j, m) aligned[j] += point[slots[p]] * functions[p][j];
    SIMD(j, m) {
        complex128 term = data[j] * (profile[j] * CONJ(phasor(aligned[j])));
        real[j] = RE(term), imag[j] = IM(term);
    }
    double norm = 0, norm_1 = 0, norm_2 = 0, x = 0, y = 0, x_2 = 0, y_2 = 0;
    FOR(j, m) {
        double power = weights[j] * profile[j] * profile[j], bend = rate[j] * (rate[j] - CUTOFF_STEEPNESS * profile[j]);
        norm += power, norm_1 += 2 * power * rate[j], norm_2 += 2 * power * (bend + rate[j] * rate[j]);
        x += real[j], y += imag[j], x_2 += real[j] * bend, y_2 += imag[j] * bend;
    }

    size last = n_phases;
    complex128 z = COMPLEX(x, y), first[n_phases + 1]; /* z_p */
    double second[n_phases + 1][n_phases + 1];         /* Re(conj(z) z_pq) */
    first[last] = COMPLEX(dot(m, real, rate), dot(m, imag, rate)), second[last][last] = x * x_2 + y * y_2;
    FOR(p, n_phases) {
        double on_real = 0, on_imag = 0, mixed = 0;
        FOR(j, m) {
            double term_real = functions[p][j] * real[j], term_imag = functions[p][j] * imag[j];
            on_real += term_real, on_imag += term_imag, mixed += rate[j] * (x * term_imag - y * term_real);
            aligned[j] = x * term_real + y * term_imag;
        }
        first[p] = COMPLEX(on_imag, -on_real), second[p][last] = second[last][p] = mixed;
        FOR(q, p + 1) second[p][q] = second[q][p] = -dot(m, aligned, functions[q]);
    }

    double value = POWER(z) / (2 * norm);
    FOR(p, n_phases + 1) {
        double slope = RE(CONJ(z) * first[p]) / norm;
        gradient[slots[p]] += slope;
        hessian[slots[p]][d - 1] -= slope * norm_1 / norm, hessian[d - 1][slots[p]] -= slope * norm_1 / norm;
        FOR(q, n_phases + 1) hessian[slots[p]][slots[q]] += (RE(CONJ(first[p]) * first[q]) + second[p][q]) / norm;
    }
    gradient[d - 1] -= value * norm_1 / norm;
    hessian[d - 1][d - 1] += value * (2 * SQUARE(norm_1 / norm) - norm_2 / norm);
    return value;
}

/* The penalized log likelihood of one event at `point`. The rest is as in `polish`. */
KERNEL(polish_objective, axis n_detectors, axis m, axis n_phases, axis d,
       const complex128 data[n_detectors][m], const double weights[n_detectors][m],
       const double functions[n_phases][m], const double steep[m], const double point[d],
       const double delays[n_detectors - 1][2], const double cutoff[2], double value[1],
       double gradient[d], double hessian[d][d]) {
    double profile[m], rate[m], scale = exp(-CUTOFF_STEEPNESS * point[d - 1]);
    SIMD(j, m) profile[j] = 1 / (1 + scale * steep[j]), rate[j] = CUTOFF_STEEPNESS * (1 - profile[j]);
    memset(gradient, 0, d * sizeof gradient[0]), memset(hessian, 0, d * sizeof hessian[0]);
    size slots[n_phases + 1], first = n_phases - 1;
    FOR(p, first) slots[p] = p;
    slots[n_phases] = d - 1, *value = 0;
    FOR(k, n_detectors) {
        size own = slots[first] = first + k;
        *value += add_detector(m, n_phases, d, data[k], weights[k], functions, profile, rate, point, slots, gradient, hessian);
        double lag = point[own] - point[first], excess = k ? lag - CLIP(lag, delays[k - 1][0], delays[k - 1][1]) : 0;
        if (excess == 0) continue;
        *value -= WALL_STIFFNESS * excess * excess / 2;
        gradient[first] += WALL_STIFFNESS * excess, gradient[own] -= WALL_STIFFNESS * excess;
        hessian[first][first] -= WALL_STIFFNESS, hessian[own][own] -= WALL_STIFFNESS;
        hessian[first][own] += WALL_STIFFNESS, hessian[own][first] += WALL_STIFFNESS;
    }
    double miss = point[d - 1] - cutoff[0], variance = cutoff[1] * cutoff[1];
    if (variance > 0) {
        *value -= miss * miss / variance / 2;
        gradient[d - 1] -= miss / variance, hessian[d - 1][d - 1] -= 1 / variance;
    } else {
        FOR(p, d) hessian[d - 1][p] = hessian[p][d - 1] = 0;
        gradient[d - 1] = 0, hessian[d - 1][d - 1] = -1;
    }
}

/* Solve (damping - hessian) step = gradient. It fails unless that matrix is positive definite. */
static bool ascent_step(size d, const double gradient[d], const double hessian[d][d], double damping, double step[d]) {
    double matrix[d][d];
    FOR(p, d) FOR(q, d) matrix[p][q] = (p == q) * damping - hessian[p][q];
    memcpy(step, gradient, d * sizeof step[0]);
    FOR(pivot, d) {
        if (!(matrix[pivot][pivot] > 0)) return false;
        for (size row = pivot + 1; row < d; row++) {
            double factor = matrix[row][pivot] / matrix[pivot][pivot];
            step[row] -= factor * step[pivot];
            for (size column = pivot; column < d; column++) matrix[row][column] -= factor * matrix[pivot][column];
        }
    }
    for (size row = d - 1; row >= 0; row--)
        step[row] = (step[row] - dot(d - 1 - row, &matrix[row][row + 1], &step[row + 1])) / matrix[row][row];
    return true;
}

/* Climb from each of the `starts` to a maximum, for the event in `events`.
 *
 * functions  The phase per unit of each coefficient and of time. They should be of similar norm.
 * steep      f to the power CUTOFF_STEEPNESS.
 * delays     The range of each later detector's time less the first's.
 * cutoff     The mean and width of a Gaussian penalty on the ln cutoff, which an inspiral leaves
 *            unmeasured. With a width of zero the cutoff is held fixed.
 *
 * It gives each event's highest maximum, and its value. As in the method of Levenberg and
 * Marquardt, the damping grows until a step is short and gains, and then shrinks. The factors by
 * which it does decide how many steps that takes. */
KERNEL(polish, axis n, axis n_detectors, axis m, axis n_phases, axis n_starts, axis d,
       const complex128 data[n][n_detectors][m], const double weights[n][n_detectors][m],
       const double functions[n_phases][m], const double steep[m], const size events[n_starts],
       const double starts[n_starts][d], const double delays[n][n_detectors - 1][2],
       const double cutoff[2], double points[n][d], double values[n]) {
    FOR(row, n) values[row] = -INFINITY;
    FOR(index, n_starts) {
        size row = events[index];
        double point[d], moved[d], step[d], value, trial, gradient[2][d], hessian[2][d][d], damping = 0;
        int own = 0; /* Which gradient and Hessian are the point's. */
        memcpy(point, starts[index], sizeof point);
        labrador_polish_objective(n_detectors, m, n_phases, d, data[row], weights[row], functions, steep,
                                  point, delays[row], cutoff, &value, gradient[own], hessian[own]);
        FOR(_, MAX_STEPS) {
            while (damping < 1e12 && !(ascent_step(d, gradient[own], hessian[own], damping, step) &&
                                       dot(d, step, step) < MAX_MOVE * MAX_MOVE))
                damping = 2 * damping + 0.25;
            double gain = dot(d, step, gradient[own]) / 2, distance = 0;
            FOR(p, d) moved[p] = point[p] + step[p], distance = MAX(fabs(moved[p] - points[row][p]), distance);
            if (!(gain > TOLERANCE)) {
                if (gain > 0) memcpy(point, moved, sizeof point), value += gain;
                break;
            }
            if (values[row] >= value && distance < SAME_PEAK) break;
            labrador_polish_objective(n_detectors, m, n_phases, d, data[row], weights[row], functions, steep,
                                      moved, delays[row], cutoff, &trial, gradient[!own], hessian[!own]);
            if (trial > value) {
                memcpy(point, moved, sizeof point), value = trial, own = !own;
                damping = damping > 1 ? damping / 8 : 0;
            } else {
                damping = 4 * damping + 0.05 * fabs(value) + 1;
            }
        }
        if (value > values[row]) memcpy(points[row], point, sizeof point), values[row] = value;
    }
}
