#include "elementary.h"

#define NEWTON_STEPS 2 /* A fixed number, so that the result is a smooth function of the binary. */

/* The line that best follows each row's phase: its slope, its value at the mean frequency, and that.
 *
 * It maximizes |sum(weights ratios exp(-i slope (f - mean)))|. `ratios` have unit modulus, and each
 * row of `weights` adds up to one. `slopes` are rough guesses, in radians per Hz.
 *
 * The first step is a least-squares fit to the unwrapped phase. The Newton steps that follow need
 * no unwrapping, so the result is continuous. The last pass only evaluates the sum. */
KERNEL(fit_lines, axis n, axis m, const complex128 ratios[n][m], const double weights[n][m],
       const double frequencies[m], const double slopes[n], double lines[n][3]) {
    FOR(row, n) {
        const double *weight = weights[row];
        double slope = slopes[row], mean = 0, variance = 0;
        FOR(j, m) mean += weight[j] * frequencies[j];
        FOR(j, m) variance += weight[j] * SQUARE(frequencies[j] - mean);
        complex128 total = 0, values[m];
        FOR(step, NEWTON_STEPS + 2) {
            SIMD(j, m) values[j] = ratios[row][j] * CONJ(phasor(slope * (frequencies[j] - mean)));
            complex128 moment = total = 0;
            FOR(j, m) total += weight[j] * values[j], moment += weight[j] * (frequencies[j] - mean) * values[j];
            double tilt = step ? IM(moment * CONJ(total)) : 0, unwrapped = 0;
            for (size j = 1; j < m && !step; j++) {
                complex128 turn = values[j] * CONJ(values[j - 1]);
                unwrapped += arctan2(IM(turn), RE(turn));
                tilt += weight[j] * (frequencies[j] - mean) * unwrapped;
            }
            if (step <= NEWTON_STEPS) slope += tilt / variance;
        }
        lines[row][0] = slope, lines[row][1] = carg(total), lines[row][2] = mean;
    }
}
