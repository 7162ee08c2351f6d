/* Functions of one number with no branch and no call of libm, so that a loop over them vectorizes.
 *
 * Unless it says otherwise, each is good to a few units of its last place.
 */
#pragma once

#include "kernels.h"

#define REINTERPRET(type, x) (((union { __typeof__(x) from; type to; }){x}).to)

#define NO_WEIGHT (-1e30f) /* Stands for the logarithm of zero. */

/* exp(i angle), to an absolute error of 1e-9 plus the rounding of `angle`. */
INLINE complex128 phasor(double angle) {
    double turns = angle * (0.5 / PI), half = (turns - nearbyint(turns)) * PI, x = half * half;
    double sin = 1. / 362880 + x * (-1. / 39916800 + x * (1. / 6227020800 - x / 1307674368000));
    sin = half * (1 + x * (-1. / 6 + x * (1. / 120 + x * (-1. / 5040 + x * sin))));
    double cos = 1. / 40320 + x * (-1. / 3628800 + x * (1. / 479001600 - x / 87178291200));
    cos = 1 + x * (-1. / 2 + x * (1. / 24 + x * (-1. / 720 + x * cos)));
    return COMPLEX(1 - 2 * sin * sin, 2 * sin * cos);
}

/* exp(2 pi i turns), to an absolute error of 1e-6. */
INLINE complex64 single_phasor(float turns) {
    float half = (turns - nearbyintf(turns)) * (float)PI, x = half * half;
    float sin = -1.f / 5040 + x * (1.f / 362880 - x / 39916800);
    sin = half * (1 + x * (-1.f / 6 + x * (1.f / 120 + x * sin)));
    float cos = -1.f / 720 + x * (1.f / 40320 - x / 3628800);
    cos = 1 + x * (-1.f / 2 + x * (1.f / 24 + x * cos));
    return COMPLEX(1 - 2 * sin * sin, 2 * sin * cos);
}

/* x times the sum of y^k / (2 k + 1), to k = 9. With y = x^2 it is artanh x. */
INLINE double odd_series(double x, double y) {
    double s = y * y;
    double even = 1 + s * (1. / 5 + s * (1. / 9 + s * (1. / 13 + s * (1. / 17))));
    double odd = 1. / 3 + s * (1. / 7 + s * (1. / 11 + s * (1. / 15 + s * (1. / 19))));
    return x * (even + y * odd);
}

/* For x > 0. With x = 2^n m and m near one, ln m = 2 artanh((m - 1) / (m + 1)). */
INLINE double logarithm(double x) {
    uint64_t bits = REINTERPRET(uint64_t, x);
    uint64_t above = bits - 0x3FE6A09E667F3BCD; /* sqrt(1 / 2) */
    uint64_t rest = bits - (above & 0xFFF0000000000000);
    double mantissa = REINTERPRET(double, rest), ratio = (mantissa - 1) / (mantissa + 1);
    return ((int32_t)(above >> 32) >> 20) * M_LN2 + 2 * odd_series(ratio, ratio * ratio);
}

/* The same in single precision. It is NO_WEIGHT for a number that is too small to hold. */
INLINE float single_log(float x) {
    int32_t bits = REINTERPRET(int32_t, x), exponent = (bits - 0x3F3504F3) >> 23;
    int32_t rest = bits - exponent * (1 << 23);
    float mantissa = REINTERPRET(float, rest), r = (mantissa - 1) / (mantissa + 1), s = r * r;
    float value = exponent * (float)M_LN2 + r * (2 + s * (2.f / 3 + s * (2.f / 5 + s * (2.f / 7))));
    return x > 2e-38f ? value : NO_WEIGHT;
}

/* For x below 80, to a part in 1e5. It is zero below -60, where it could not change a sum. */
INLINE float single_exp(float x) {
    float twos = MAX(x, -61.f) * (float)M_LOG2E, whole = nearbyintf(twos);
    float r = (twos - whole) * (float)M_LN2;
    float series = 1.f / 6 + r * (1.f / 24 + r * (1.f / 120 + r / 720));
    int32_t bits = ((int32_t)whole + 127) << 23;
    return x > -60 ? REINTERPRET(float, bits) * (1 + r * (1 + r * (0.5f + r * series))) : 0;
}

/* The angle is folded into the first octant, and counted from the nearest of three there. */
INLINE double arctan2(double y, double x) {
    double small = MIN(fabs(x), fabs(y)), large = MAX(fabs(x), fabs(y)) + 1e-300;
    /* tan(pi / 16) and tan(3 pi / 16) */
    double past_low = small < 0.1989 * large ? 0 : 1, past_high = small > 0.6682 * large ? 1 : 0;
    double slope = past_low * (M_SQRT2 - 1) + past_high * (2 - M_SQRT2);
    double rest = (small - slope * large) / (large + slope * small);
    double angle = (past_low + past_high) * (PI / 8) + odd_series(rest, -rest * rest);
    angle = fabs(y) > fabs(x) ? PI / 2 - angle : angle;
    angle = x < 0 ? PI - angle : angle;
    return y < 0 ? -angle : angle;
}

/* For an angle of at most pi / 3. */
INLINE double small_sin(double angle) {
    double x = angle * angle;
    double series = 1 - x / 110 * (1 - x / 156 * (1 - x / 210 * (1 - x / 272)));
    return angle * (1 - x / 6 * (1 - x / 20 * (1 - x / 42 * (1 - x / 72 * series))));
}

/* Floats order as these integers do, and an integer maximum vectorizes. It is its own inverse. */
INLINE int32_t ordered(int32_t bits) { return bits ^ ((bits >> 31) & INT32_MAX); }

INLINE float highest_of(size count, const float values[count]) {
    int32_t highest = INT32_MIN;
    FOR(j, count) highest = MAX(ordered(REINTERPRET(int32_t, values[j])), highest);
    highest = ordered(highest);
    return REINTERPRET(float, highest);
}

INLINE size place_of_highest(size count, const float values[count]) {
    float highest = highest_of(count, values);
    FOR(j, count) if (values[j] == highest) return j;
    return 0;
}
