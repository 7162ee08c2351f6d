/* Draws of sky position and time, with which every extrinsic integral begins.
 *
 * Each waveform gets points of its own, from a randomly shifted lattice. The position is from a
 * `SkyProposal`, and the time is around the peak of the loudest detector.
 *
 * Points are worked on in blocks, a step at a time and in single precision, so that the loops
 * vectorize. In every loop `j` counts the points of a block, and `k` the detectors. Times are in
 * samples of the filter outputs.
 */
#pragma once

#include "elementary.h"
#include "likelihood/timing.h"

#define BLOCK 64    /* Points. */
#define SLOTS 65536 /* A `SkyProposal` has probabilities that are multiples of 1 / SLOTS. */
/* Added to the squared SNR of a score, where its leading order diverges. */
#define SCORE_SOFTENING 4.f

/* The share of times that ignore the peak, so that other peaks are seen: the least, and the most.
 * It rises from one to the other as the peak's squared SNR falls from a signal's to that of noise. */
#define FEWEST_BLIND (1.f / 32)
#define MOST_BLIND 0.7f
#define SIGNAL_POWER 32
#define NOISE_POWER 14
/* Of the Student distribution, over the standard deviation of the peak. It is below one because
 * that distribution's tails are so much the wider. */
#define TIME_SCALE 0.8f
#define NARROW 6 /* In that scale. A prior that is narrower is the better proposal. */

/* The columns of the point that an integral chooses. pointing.py names them too. */
enum { LONGITUDE, SIN_LATITUDE, TIME, POLARIZATION, LOG_SCORE, OWN_COLUMNS };

/* What every integral is given: see `Scene` in pointing.py. */
#define SCENE_PARAMETERS                                                                  \
    const double allowed[n][2], const float locations[n_detectors][3],                    \
        const float tensors[n_detectors][3][3], const double frame[3][3],                 \
        const double cells[n_cells][5], const uint16_t slots[SLOTS],                      \
        const float log_dilution[n_steps], double per_mpc,                                \
        const float lattice[n_blocks][DIMENSIONS][BLOCK]

typedef struct {
    size detector;
    float place, width, power; /* The last is a squared SNR. */
} Peak;

typedef struct {
    /* From 0 to 1: three for the sky, one for time, and two for the caller. */
    float uniform[6][BLOCK];
    float height[BLOCK], azimuth[BLOCK]; /* The sky position in the proposal's unit square. */
    float ratio[BLOCK]; /* The prior over the proposal. It is zero where a time is not allowed. */
    float since[BLOCK]; /* The time at the geocentre, after the first that is allowed. */
} Points;

typedef struct {
    float direction[3][BLOCK]; /* The unit vector to the source, fixed to the Earth. */
    float tensors[2][6][BLOCK]; /* Of plus and cross: xx, yy, zz, 2 xy, 2 xz, 2 yz. */
} Sky;

/* At one detector. The antenna patterns are at zero polarization angle. */
typedef struct {
    float time[BLOCK], plus[BLOCK], cross[BLOCK];
} Arrivals;

INLINE void shift_lattice(Points *points, size dimensions, const float block[][BLOCK],
                          const double *shifts) {
    FOR(d, dimensions) SIMD(j, BLOCK) {
        float shifted = block[d][j] + (float)shifts[d];
        points->uniform[d][j] = MIN(shifted >= 1 ? shifted - 1 : shifted, 0.99999994f);
    }
}

/* The highest peak of `series`, which are coefficients of B-splines with `parts` real numbers each.
 * Their squares, times `scales`, are squared SNRs. A parabola through three samples gives
 * snr^2 = peak - curvature (t - place)^2, so exp(snr^2 / 2) has a width of curvature^(-1/2). */
INLINE Peak loudest_peak(size n_detectors, size n_times, int parts,
                         const float series[n_detectors][n_times][parts], const float *scales) {
    size inner = n_times - 4;
    float powers[n_detectors * inner], near[3] = {0};
    FOR(k, n_detectors) SIMD(t, inner) {
        float power = 0;
        FOR(c, parts) power += SQUARE(series[k][t + 2][c]);
        powers[k * inner + t] = power * scales[k];
    }
    size best = place_of_highest(n_detectors * inner, powers), k = best / inner, t = best % inner;
    /* At a sample, a cubic B-spline is (1, 4, 1) / 6 of the nearest coefficients. */
    const float(*own)[parts] = &series[k][t];
    FOR(i, 3) FOR(c, parts) near[i] += SQUARE(own[i][c] + 4 * own[i + 1][c] + own[i + 2][c]) * scales[k] / 36;
    float curvature = MAX(near[1] - (near[0] + near[2]) / 2, 1.f / (n_times * n_times));
    float shift = CLIP((near[2] - near[0]) / (4 * curvature), -1.f, 1.f);
    return (Peak){k, t + 2 + shift, 1 / sqrtf(curvature), near[1] + shift * (near[2] - near[0]) / 4};
}

INLINE const double *cell_of(const Points *points, size j, const double cells[][5],
                             const uint16_t slots[SLOTS]) {
    return cells[slots[(uint32_t)(points->uniform[0][j] * SLOTS)]];
}

/* Directions, from the fields of a `SkyProposal`, and their tensors at zero polarization angle:
 *
 *     plus = west west^T - north north^T,    cross = west north^T + north west^T.
 */
INLINE void draw_sky(Points *points, Sky *sky, const double frame[3][3], const double cells[][5],
                     const uint16_t slots[SLOTS]) {
    FOR(j, BLOCK) {
        const double *cell = cell_of(points, j, cells, slots);
        points->height[j] = cell[0] + cell[2] * points->uniform[1][j];
        points->azimuth[j] = cell[1] + cell[3] * points->uniform[2][j];
        points->ratio[j] = cell[4];
    }
    float axes[3][3];
    FOR(a, 3) FOR(b, 3) axes[a][b] = frame[a][b];
    SIMD(j, BLOCK) {
        float height = 2 * points->height[j] - 1, radius = sqrtf(MAX(1 - height * height, 0.f)), n[3];
        complex64 turn = radius * single_phasor(points->azimuth[j]);
        FOR(a, 3) sky->direction[a][j] = n[a] = axes[0][a] * RE(turn) + axes[1][a] * IM(turn) + axes[2][a] * height;
        float north_z = sqrtf(n[0] * n[0] + n[1] * n[1] + 1e-37f); /* Kept from zero at a pole. */
        float west_x = n[1] / north_z, west_y = -n[0] / north_z;
        float north_x = n[2] * west_y, north_y = -n[2] * west_x;
        float(*plus)[BLOCK] = sky->tensors[0], (*cross)[BLOCK] = sky->tensors[1];
        plus[0][j] = west_x * west_x - north_x * north_x;
        plus[1][j] = west_y * west_y - north_y * north_y;
        plus[2][j] = -north_z * north_z;
        plus[3][j] = 2 * (west_x * west_y - north_x * north_y);
        plus[4][j] = -2 * north_x * north_z, plus[5][j] = -2 * north_y * north_z;
        cross[0][j] = 2 * west_x * north_x, cross[1][j] = 2 * west_y * north_y, cross[2][j] = 0;
        cross[3][j] = 2 * (west_x * north_y + west_y * north_x);
        cross[4][j] = 2 * west_x * north_z, cross[5][j] = 2 * west_y * north_z;
    }
}

/* How much earlier than the geocentre a place is reached. */
INLINE float lead(const Sky *sky, size j, const float place[3]) {
    return place[0] * sky->direction[0][j] + place[1] * sky->direction[1][j] + place[2] * sky->direction[2][j];
}

/* Geocentre times, of which the prior allows those between the two `allowed`.
 *
 * They are drawn at the loudest detector, from a Student distribution of two degrees of freedom
 * around its `peak`. That has the density (2 + t^2)^(-3/2), and its quantile at a level p is
 * (2 p - 1) / sqrt(2 p (1 - p)). */
INLINE void draw_times(Points *points, const Sky *sky, const float locations[][3], Peak peak,
                       size n_times, const double allowed[2]) {
    float blind = MOST_BLIND * (SIGNAL_POWER - peak.power) / (SIGNAL_POWER - NOISE_POWER);
    float scale = TIME_SCALE * peak.width, first = allowed[0], span = allowed[1] - allowed[0];
    blind = CLIP(blind, FEWEST_BLIND, MOST_BLIND);
    if (span < NARROW * scale && span < n_times) {
        SIMD(j, BLOCK) points->since[j] = span * points->uniform[3][j], points->ratio[j] *= span;
        return;
    }
    SIMD(j, BLOCK) {
        float uniform = points->uniform[3][j];
        float level = CLIP((uniform - blind) / (1 - blind), 1e-9f, 0.9999999f);
        float near = peak.place + scale * (2 * level - 1) / sqrtf(2 * level * (1 - level));
        float time = uniform < blind ? uniform * (n_times / blind) : near;
        float square = 2 + SQUARE((time - peak.place) / scale);
        float density = blind / n_times + (1 - blind) / (scale * square * sqrtf(square));
        float since = points->since[j] = time + lead(sky, j, locations[peak.detector]) - first;
        points->ratio[j] *= (since >= 0) & (since <= span) ? 1 / density : 0;
    }
}

INLINE void arrive(Points *points, const Sky *sky, Arrivals *arrivals, const float location[3],
                   const float tensor[3][3], size n_times, float first) {
    float last = n_times - 2.01f; /* The spline reads one coefficient before a time, and two after. */
    float entries[6] = {tensor[0][0], tensor[1][1], tensor[2][2], tensor[0][1], tensor[0][2], tensor[1][2]};
    SIMD(j, BLOCK) {
        float time = first + points->since[j] - lead(sky, j, location), plus = 0, cross = 0;
        points->ratio[j] *= (time >= 1) & (time <= last) ? 1.f : 0.f;
        FOR(e, 6) plus += entries[e] * sky->tensors[0][e][j], cross += entries[e] * sky->tensors[1][e][j];
        arrivals->time[j] = CLIP(time, 1.f, last), arrivals->plus[j] = plus, arrivals->cross[j] = cross;
    }
}

/* Interpolate a series, of `parts` real numbers at each time. */
INLINE void read_series(const Arrivals *arrivals, int parts, const float series[][parts],
                        float outputs[BLOCK][parts]) {
    float weights[4][BLOCK];
    int32_t first[BLOCK];
    SIMD(j, BLOCK) {
        first[j] = (int32_t)arrivals->time[j] - 1;
        float past = arrivals->time[j] - (first[j] + 1), own[4] = SPLINE_WEIGHTS(past);
        FOR(tap, 4) weights[tap][j] = own[tap];
    }
    typedef float quad __attribute__((vector_size(16)));
    FOR(j, BLOCK) {
        quad sum = {0};
        FOR(tap, 4) {
            quad sample = {0};
            memcpy(&sample, series[first[j] + tap], parts * sizeof(float));
            sum += weights[tap][j] * sample;
        }
        memcpy(outputs[j], &sum, parts * sizeof(float));
    }
}

/* ln(the prior's density of sources) at this distance, in steps of its table. */
INLINE float diluted(float steps, size n_steps, const float log_dilution[n_steps]) {
    return log_dilution[(int32_t)MIN(steps, n_steps - 1.f)];
}

/* Write the position and time of point `j` to `chosen`, in full precision: a prior can be narrower
 * than a float's step. */
INLINE void record(const Points *points, size j, const double frame[3][3], const double cells[][5],
                   const uint16_t slots[SLOTS], const double allowed[2], double *chosen) {
    const double *cell = cell_of(points, j, cells, slots);
    double height = 2 * (cell[0] + cell[2] * points->uniform[1][j]) - 1, n[3];
    double azimuth = 2 * PI * (cell[1] + cell[3] * points->uniform[2][j]);
    double radius = sqrt(MAX(1 - height * height, 0.)), x = cos(azimuth), y = sin(azimuth);
    FOR(a, 3) n[a] = radius * (frame[0][a] * x + frame[1][a] * y) + frame[2][a] * height;
    chosen[LONGITUDE] = atan2(n[1], n[0]), chosen[SIN_LATITUDE] = CLIP(n[2], -1., 1.);
    chosen[TIME] = MIN(allowed[0] + points->since[j], allowed[1]);
}
