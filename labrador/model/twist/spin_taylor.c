/* The angles of IMRPhenomXPHM-SpinTaylor, LAL's precession version 320, from one evolution.
 *
 * In the inspiral, alpha and beta are the direction of l about J, and gamma = -epsilon is the angle
 * of a vector that l carries along. From near the end of the evolution on, they are
 *
 *     alpha = a quadratic in f^-2,
 *     beta = exp(-decay f) f^-2 (a quadratic in 1 / f) + (0 or pi),
 *     d gamma = -cos(beta) d alpha,
 *
 * fitted to the inspiral's last angles. Those fits magnify small differences, so this follows LAL in
 * three details: its evolution ends on a grid of times, it fits to natural splines through that
 * grid, and its gamma is that of one `step` higher in frequency.
 */
#include "model/twist/evolution.h"

#define N_FINE 85     /* The last times of that grid, which LAL has all of. */
#define COARSE 10     /* Before those, it has one in so many. */
#define MARGIN 10     /* Times to either side of the fits. The rest change no spline. */
#define MOST_TIMES 96 /* With those between. */
#define N_CELLS 64    /* Of the integral of gamma after the merger. */
#define FARTHEST 0.7  /* The frequency at which every mode has ended. */
/* LAL sees that the inspiral has ended a step late. That is about this share of omega / (d omega / dt). */
#define LATENESS 0.003
/* Its waveform has errors of its own, which these angles lack, in two cases. If it stops within that
 * much of a time on the grid, and this many steps more, it may end at either side. And if l passes
 * so near J that alpha swings by this much between two of its times, its gamma can miss a turn. */
#define LEAST_DOUBT 0.015
#define MOST_SWING 0.22

double spin_taylor_momentum(const double binary[8], double v) {
    double q = binary[1] / binary[0], eta = q / SQUARE(1 + q);
    double total = binary[4] + binary[7], difference = (binary[4] - binary[7]) * (1 - q) / (1 + q);
    double series[5] = {
        1.5 + eta / 6, 5 * ((eta - 2) * total - 2 * difference) / 6, (81 + eta * (eta - 57)) / 24,
        -7 * ((72 + eta * (2 * eta - 121)) * total + (72 - 31 * eta) * difference) / 144,
        (10935 + eta * (2214 * PI * PI - 62001 + eta * (1674 + 7 * eta))) / 1296};
    return orbital_momentum(eta, series, v);
}

/* The state at v, with J along z. */
static Equations start(const double binary[8], double v, Knot *knot) {
    double shares[2], squares[2], total[3] = {0, 0, spin_taylor_momentum(binary, v)};
    *knot = (Knot){v, {[ORBIT + 2] = 1, [CARRIED] = 1}};
    FOR(body, 2) {
        double *spin = knot->state + SPINS + 3 * body;
        shares[body] = binary[body] / (binary[0] + binary[1]);
        FOR(i, 3) total[i] += spin[i] = SQUARE(shares[body]) * binary[2 + 3 * body + i];
        squares[body] = dot(spin, spin);
    }
    double across = hypot(total[0], total[1]), length = hypot(across, total[2]);
    for (double *x = knot->state; x < knot->state + TIME; x += 3) {
        complex128 turned = COMPLEX(x[0], x[1]) * COMPLEX(total[0], -total[1]) / across;
        x[0] = (RE(turned) * total[2] - x[2] * across) / length, x[1] = IM(turned);
        x[2] = (RE(turned) * across + x[2] * total[2]) / length;
    }
    Equations e = equations_of(shares, squares);
    fill_rate(&e, v, knot->state, knot->rate);
    return e;
}

INLINE double frequency_of(double v) { return v * v * v / PI; }

/* The knot that starts the interval of v, or the nearest. The search starts `near`. */
INLINE const Knot *knot_at(const Knot *first, const Knot *last, const Knot *near, double v) {
    while (near > first && v < near->v) near--;
    while (near < last - 1 && v >= near[1].v) near++;
    return near;
}

static double time_at(const Knot *first, const Knot *last, double v) {
    double time;
    state_at(knot_at(first, last, last - 1, v), v, TIME, 1, &time);
    return time;
}

/* The velocity and the direction of l at this time. */
static double orbit_at(const Knot *first, const Knot *last, double time, double l[3]) {
    const Knot *knot = last - 1;
    while (knot > first && time < knot->state[TIME]) knot--;
    double slope = (knot[1].v - knot->v) / (knot[1].state[TIME] - knot->state[TIME]), v = knot->v;
    for (double now = knot->state[TIME], n = 0; n < 8; n++) v += (time - now) * slope, state_at(knot, v, TIME, 1, &now);
    state_at(knot, v, ORBIT, 3, l);
    return v;
}

/* Whether d omega / dt is still growing, by the sign; `trial` is a state a little further on. */
static double speeding(const Equations *e, const Knot *knot) {
    double step = 1e-5 * knot->v, trial[N_STATE], rate[N_STATE];
    FOR(i, N_STATE) trial[i] = knot->state[i] + step * knot->rate[i];
    fill_rate(e, knot->v + step, trial, rate);
    return SQUARE(1 + 1e-5) * knot->rate[TIME] / rate[TIME] - 1;
}

/* Evolve on from `*last` until the binding energy or d omega / dt peaks, or to the highest
 * frequency. It gives the time at which LAL would stop, or NaN. */
static double evolve(const Equations *e, double highest, const Knot *first, Knot **last) {
    double before[3], after[3] = {0}, top = cbrt(PI * highest);
    for (Knot *knot = *last;; knot++) {
        memcpy(before, after, sizeof after);
        /* Neither peaks in the early inspiral. */
        after[0] = top - knot->v, after[1] = binding_slope(e, knot), after[2] = knot->v > 0.25 ? speeding(e, knot) : 1;
        if (!(after[0] > 0 && after[1] > 0 && after[2] > 0)) {
            if (knot == *last || !(knot->rate[TIME] > 0)) return NAN;
            *last = knot;
            double stop = INFINITY, width = knot->v - knot[-1].v;
            FOR(k, 3) if (after[k] <= 0) {
                double v = knot[-1].v + width * before[k] / (before[k] - after[k]);
                stop = MIN(time_at(first, knot, v * (1 + k * LATENESS / 3)), stop);
            }
            return stop;
        }
        if (knot + 1 == first + MOST_KNOTS) return NAN;
        advance(e, knot, 1, knot + 1);
    }
}

/* The value and the `slope` at `at` of the natural spline through n points. */
static double natural_spline(size n, const double x[n], const double y[n], double at, double *slope) {
    double bend[n], upper[n]; /* Second derivatives, over six. */
    bend[0] = upper[0] = bend[n - 1] = 0;
    for (size j = 1; j < n - 1; j++) {
        double a = x[j] - x[j - 1], b = x[j + 1] - x[j], pivot = 2 * (a + b) - a * upper[j - 1];
        upper[j] = b / pivot, bend[j] = ((y[j + 1] - y[j]) / b - (y[j] - y[j - 1]) / a - a * bend[j - 1]) / pivot;
    }
    size j = n - 2;
    for (; j > 0; j--) {
        bend[j] -= upper[j] * bend[j + 1];
        if (x[j] <= at) break;
    }
    double width = x[j + 1] - x[j], right = (at - x[j]) / width, left = 1 - right;
    *slope = (y[j + 1] - y[j]) / width + width * ((3 * right * right - 1) * bend[j + 1] - (3 * left * left - 1) * bend[j]);
    return left * y[j] + right * y[j + 1] - width * width * left * right * ((1 + left) * bend[j] + (1 + right) * bend[j + 1]);
}

typedef struct {
    double at, value, slope, bend;
} Quadratic;

/* With this value and slope `at` one place, and another value `elsewhere`. */
INLINE Quadratic quadratic(double at, double value, double slope, double elsewhere, double other) {
    return (Quadratic){at, value, slope, (other - value - slope * (elsewhere - at)) / SQUARE(elsewhere - at)};
}

INLINE double value_of(Quadratic q, double x) { return q.value + (x - q.at) * (q.slope + (x - q.at) * q.bend); }

typedef struct {
    Quadratic alpha, beta; /* In w^2 and in w, where w = 1 / f. */
    double decay, pole;
    double spline_alpha; /* Where gamma leaves the inspiral. */
} Merger;

INLINE double cos_beta_of(Merger merger, double w) {
    return RE(phasor(single_exp(-merger.decay / w) * w * w * value_of(merger.beta, w) + merger.pole));
}

/* Fitted below the frequency `top`. `end` is the last of LAL's times, in their `spacing`. */
static bool fit_merger(const Knot *first, const Knot *last, double top, double from, double spacing,
                       double end, double decay, Merger *merger) {
    double earliest = floor(time_at(first, last, cbrt(PI * 0.97 * top)) / spacing) - MARGIN;
    earliest = MAX(earliest, ceil(first->state[TIME] / spacing));
    double latest = MIN(ceil(time_at(first, last, cbrt(PI * top)) / spacing) + MARGIN, end);
    /* Where the times are many, their splines are as good as any. */
    double stride = ceil((latest - earliest + 1) / MOST_TIMES);
    if (!(latest - earliest >= 3)) return false;
    size n = (latest - earliest) / stride + 1;
    double f[n], alpha[n], cosine[n], l[3], slope, unused;
    FOR(j, n) {
        f[j] = frequency_of(orbit_at(first, last, (latest - (n - 1 - j) * stride) * spacing, l));
        alpha[j] = arctan2(l[1], l[0]), cosine[j] = l[2];
        if (j) alpha[j] -= 2 * PI * nearbyint((alpha[j] - alpha[j - 1]) / (2 * PI));
    }
    if (!(f[0] < 0.97 * top && top <= f[n - 1])) return false;

    double low = 0.97 * top, middle = 0.98 * top, high = 0.99 * top;
    double value = natural_spline(n, f, alpha, low, &slope), other = natural_spline(n, f, alpha, high, &unused);
    merger->alpha = quadratic(1 / (low * low), value, -slope * low * low * low / 2, 1 / (high * high), other);

    merger->spline_alpha = natural_spline(n, f, alpha, from, &unused);
    double at_top = natural_spline(n, f, cosine, top, &unused);
    value = natural_spline(n, f, cosine, middle, &slope), other = natural_spline(n, f, cosine, low, &unused);
    merger->decay = decay, merger->pole = at_top < 0 ? PI : 0, merger->beta = (Quadratic){0};
    if (MAX(MAX(fabs(value), fabs(other)), fabs(at_top)) > 1) return true;
    double scale = exp(decay * middle) * middle * middle, height = scale * (acos(value) - merger->pole);
    slope = height * (decay + 2 / middle) - scale * slope / sqrt(1 - value * value);
    other = exp(decay * low) * low * low * (acos(other) - merger->pole);
    merger->beta = quadratic(1 / middle, height, -slope * middle * middle, 1 / low, other);
    return true;
}

INLINE double gamma_of(const double state[6]) {
    return arctan2(state[ORBIT] * state[CARRIED + 1] - state[ORBIT + 1] * state[CARRIED], -state[CARRIED + 2]);
}

/* Fill the `state` of knots at even steps in -1 / f with gamma, from the frequency `from` on. */
static void integrate_gamma(Merger merger, double from, double gamma, Knot knots[N_CELLS + 1]) {
    double width = (1 / from - 1 / FARTHEST) / N_CELLS, rates[2 * N_CELLS + 1];
    SIMD(j, 2 * N_CELLS + 1) {
        double w = 1 / from - width / 2 * (int)j;
        rates[j] = cos_beta_of(merger, w) * 2 * w * (merger.alpha.slope + 2 * merger.alpha.bend * (w * w - merger.alpha.at));
    }
    FOR(j, N_CELLS + 1) { /* By Simpson's rule. */
        if (j) gamma += width / 6 * (rates[2 * j - 2] + 4 * rates[2 * j - 1] + rates[2 * j]);
        knots[j].v = j * width - 1 / from, knots[j].state[0] = gamma, knots[j].rate[0] = rates[2 * j];
    }
}

/* The most that alpha turns between two of LAL's times, below the velocity v. */
static double swing(const Knot *first, const Knot *last, double v, double spacing, double end) {
    double most = 0;
    for (const Knot *knot = first; knot < last && knot->v < v; knot++) {
        complex128 l = COMPLEX(knot->state[0], knot->state[1]);
        complex128 chord = COMPLEX(knot[1].state[0], knot[1].state[1]) - l;
        complex128 nearest = l + CLIP(-RE(l * CONJ(chord)) / POWER(chord), 0., 1.) * chord;
        double rate = sqrt(POWER(chord) / POWER(nearest)) / (knot[1].state[TIME] - knot->state[TIME]);
        most = MAX(rate * spacing * (knot->state[TIME] > (end - N_FINE) * spacing ? 1 : COARSE), most);
    }
    return most;
}

bool spin_taylor_angles(const double binary[8], Ends ends, double unit, size count,
                        const double speeds[count], double angles[3][count], bool *is_sure,
                        Knot work[MOST_KNOTS]) {
    double lowest = unit * speeds[0], spacing = 0.5 / ends.highest;
    FOR(j, count) lowest = MIN(unit * speeds[j], lowest);
    if (!(frequency_of(lowest) < 0.9 * ends.least_bound)) return false;
    Equations e = start(binary, unit * speeds[0], work);
    if (!(fabs(work->state[ORBIT]) > 1e-6)) return false; /* Or LAL turns to other angles. */
    Knot *first = work, *last = work;
    for (; last->v > lowest || last->state[TIME] > -2 * MARGIN * spacing; last++) {
        if (last + 1 == work + MOST_KNOTS || !(last->rate[TIME] > 0)) return false;
        advance(&e, last, -1, last + 1);
    }
    for (Knot *low = first, *high = last; low < high; low++, high--) {
        Knot kept = *low;
        *low = *high, *high = kept;
    }
    double stop = evolve(&e, ends.highest, first, &last) / spacing, end = floor(stop), state[6];
    if (!isfinite(end)) return false;
    double top = frequency_of(orbit_at(first, last, end * spacing, state)) - ends.step;
    top = top > ends.ringing ? 1.02 * ends.least_bound : top;

    Merger merger;
    Knot late[N_CELLS + 1];
    double joint = 0.98 * top, from = joint + ends.step / 2, v = cbrt(PI * from);
    if (!fit_merger(first, last, top, from, spacing, end, ends.decay, &merger)) return false;
    state_at(knot_at(first, last, last - 1, v), v, ORBIT, 6, state);
    /* LAL's gamma follows its spline of alpha, which is off by some 1e-4 there. */
    double miss = merger.spline_alpha - arctan2(state[1], state[0]);
    integrate_gamma(merger, from, gamma_of(state) - state[2] * remainder(miss, 2 * PI), late);

    double doubt = LATENESS * last->rate[TIME] * last->v / 3 / spacing + LEAST_DOUBT;
    *is_sure = fabs(stop - nearbyint(stop)) > doubt && swing(first, last, v, spacing, end) < MOST_SWING;

    enum { RUN = 64 }; /* Frequencies. Their states are looked up, and then their angles taken. */
    const Knot *near = first;
    for (size begin = 0; begin < count; begin += RUN) {
        size n = MIN(RUN, count - begin);
        double f[RUN], l[3][RUN] = {0}, shifted[6][RUN] = {0}, gammas[RUN] = {0};
        FOR(j, n) {
            v = unit * speeds[begin + j], f[j] = frequency_of(v);
            if (f[j] < joint) {
                state_at(near = knot_at(first, last, near, v), v, ORBIT, 3, state);
                FOR(i, 3) l[i][j] = state[i];
            }
            if (f[j] + ends.step < from) {
                double x = ends.step / f[j] / 3;
                v *= 1 + x * (1 - x * (1 - 5 * x / 3)); /* The cube root, as a series. */
                state_at(knot_at(first, last, near, v), v, ORBIT, 6, state);
                FOR(i, 6) shifted[i][j] = state[i];
            } else {
                double x = -1 / MIN(f[j] + ends.step, FARTHEST);
                size cell = CLIP((x - late->v) / (late[1].v - late->v), 0., N_CELLS - 1.);
                state_at(late + cell, x, 0, 1, &gammas[j]);
            }
        }
        SIMD(j, n) {
            double w = 1 / f[j], own[6], alpha = arctan2(l[1][j], l[0][j]), cosine = cos_beta_of(merger, w);
            FOR(i, 6) own[i] = shifted[i][j];
            angles[0][begin + j] = f[j] < joint ? alpha : value_of(merger.alpha, w * w);
            angles[1][begin + j] = -(gammas[j] + gamma_of(own)); /* One of the two is zero. */
            angles[2][begin + j] = MIN(1., MAX(-1., f[j] < joint ? l[2][j] : cosine));
        }
    }
    return true;
}
