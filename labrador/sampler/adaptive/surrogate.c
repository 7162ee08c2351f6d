/* The small neural network of a `Surrogate`, in single precision.
 *
 * It has two hidden layers with the activation x s(x), where s(x) = (1 + x / sqrt(x^2 + 4)) / 2 is
 * a sigmoid that needs no exponential. It is fitted by Adam (Kingma & Ba 2015, arXiv:1412.6980).
 * For a value y and a guess f the loss is
 *
 *     exp(y - f) - (y - f),
 *
 * which is least where exp(f) is the mean of exp(y). So where it cannot follow the target, it errs
 * on the high side. It is written out here since a fit takes a few hundredths of a second, and
 * importing torch takes two seconds.
 *
 * The last input is always one, and so is the last unit of each layer: their weights are the
 * biases. The `weights` have a row for each input, then for each unit of the first layer, and last
 * the one of the output.
 */
#include "elementary.h"

/* These were tuned on injections. They decide the cost of a run, and not its expected value. */
#define WIDTH 48
#define BATCH 192
#define SCALE 4 /* Of the output. */
#define RATE 0.01
#define DECAY 0.12
#define STEEPEST 2.5f /* y - f, beyond which the loss is linear. */
#define MEMORY 0.9    /* Adam's, of the gradient. */
#define SQUARE_MEMORY 0.99
#define FARTHEST 5.f /* Of an input, in its standard deviations. */
SHARED(WIDTH);
SHARED(BATCH);
SHARED(SCALE);

typedef float Units[WIDTH];

/* product = a b. An entry of a is `down` on from the row before, and `across` from the column. */
INLINE void multiply(size n_rows, size inner, const float *a, size down, size across, const Units *b,
                     Units *product) {
    for (size row = 0; row < n_rows; row += 2) {
        size next = MIN(row + 1, n_rows - 1);
        floats upper[WIDTH / 8] = {0}, lower[WIDTH / 8] = {0};
        FOR(i, inner) {
            float first = a[row * down + i * across], second = a[next * down + i * across];
            FOR(v, WIDTH / 8) {
                floats entries = ((const floats *)b[i])[v];
                upper[v] += first * entries, lower[v] += second * entries;
            }
        }
        FOR(v, WIDTH / 8) ((floats *)product[row])[v] = upper[v], ((floats *)product[next])[v] = lower[v];
    }
}

/* Its outputs, and their derivatives by its sums. */
static void layer(size n, size n_inputs, const float *inputs, const Units *weights, Units *outputs,
                  Units *slopes) {
    multiply(n, n_inputs, inputs, n_inputs, 1, weights, outputs);
    float *values = outputs[0], *rates = slopes[0];
    SIMD(j, n * WIDTH) {
        float x = values[j], sine = x / sqrtf(x * x + 4), sigmoid = (1 + sine) / 2;
        values[j] = x * sigmoid, rates[j] = sigmoid + sine * (1 - sine * sine) / 2;
    }
    FOR(row, n) outputs[row][WIDTH - 1] = 1, slopes[row][WIDTH - 1] = 0;
}

static void forward(size n, size n_inputs, const float *inputs, const Units *weights,
                    Units hidden[4][BATCH], float *guesses) {
    layer(n, n_inputs, inputs, weights, hidden[0], hidden[1]);
    layer(n, WIDTH, hidden[0][0], weights + n_inputs, hidden[2], hidden[3]);
    FOR(row, n) {
        float sum = 0;
        FOR(j, WIDTH) sum += hidden[2][row][j] * weights[n_inputs + WIDTH][j];
        guesses[row] = SCALE * sum;
    }
}

/* Whitened coordinates and their squares, the `sides`, standardized features, and a one. */
KERNEL(surrogate_inputs, axis n, axis d, axis m, const double white[n][d], const double sides[n],
       const double features[n][m], const double means[m], const double scales[m],
       float inputs[n][2 * d + m + 2]) {
    FOR(row, n) {
        SIMD(a, d) {
            float x = white[row][a], bounded = x / sqrtf(1 + SQUARE(x / FARTHEST));
            inputs[row][a] = bounded, inputs[row][d + a] = (bounded * bounded - 1) / 3;
        }
        SIMD(a, m) inputs[row][2 * d + 1 + a] = CLIP((float)((features[row][a] - means[a]) * scales[a]), -FARTHEST, FARTHEST);
        inputs[row][2 * d] = sides[row], inputs[row][2 * d + m + 1] = 1;
    }
}

KERNEL(surrogate_guesses, axis n, axis m, const float inputs[n][m],
       const float weights[m + WIDTH + 1][WIDTH], float guesses[n]) {
    _Alignas(32) Units hidden[4][BATCH];
    for (size start = 0; start < n; start += 32)
        forward(MIN(32, n - start), m, inputs[start], weights, hidden, guesses + start);
}

/* One step for each row of `batches`, which lists some rows of `inputs`. */
KERNEL(surrogate_training, axis n, axis m, axis n_steps, const float inputs[n][m], const float values[n],
       const size batches[n_steps][BATCH], float weights[m + WIDTH + 1][WIDTH],
       float work[3][m + WIDTH + 1][WIDTH]) {
    _Alignas(32) Units hidden[4][BATCH], errors[BATCH], transposed[WIDTH], *gradient = work[2];
    float some[BATCH][m], misses[BATCH];
    for (size step = 1; step <= n_steps; step++) {
        FOR(row, BATCH) memcpy(some[row], inputs[batches[step - 1][row]], sizeof some[row]);
        forward(BATCH, m, some[0], weights, hidden, misses);
        FOR(row, BATCH) misses[row] = values[batches[step - 1][row]] - misses[row];
        SIMD(row, BATCH) misses[row] = 1 - single_exp(MIN(misses[row], STEEPEST));

        multiply(1, BATCH, misses, 0, 1, hidden[2], gradient + m + WIDTH);
        FOR(row, BATCH) SIMD(j, WIDTH) hidden[3][row][j] *= misses[row] * weights[m + WIDTH][j];
        multiply(WIDTH, BATCH, hidden[0][0], 1, WIDTH, hidden[3], gradient + m);
        FOR(i, WIDTH) FOR(j, WIDTH) transposed[i][j] = weights[m + j][i];
        multiply(BATCH, WIDTH, hidden[3][0], WIDTH, 1, transposed, errors);
        FOR(row, BATCH) SIMD(j, WIDTH) errors[row][j] *= hidden[1][row][j];
        multiply(m, BATCH, some[0], 1, m, errors, gradient);

        double rate = RATE * MIN(step / 20., 1.05 - (double)step / n_steps);
        float length = rate * sqrt(1 - pow(SQUARE_MEMORY, step)) / (1 - pow(MEMORY, step));
        float kept = 1 - rate * DECAY, *own = weights[0], *mean = work[0][0], *square = work[1][0];
        SIMD(j, (m + WIDTH + 1) * WIDTH) {
            float slope = ((float *)gradient)[j];
            mean[j] += (float)(1 - MEMORY) * (slope - mean[j]);
            square[j] += (float)(1 - SQUARE_MEMORY) * (slope * slope - square[j]);
            own[j] = kept * own[j] - length * mean[j] / (sqrtf(square[j]) + 1e-8f);
        }
    }
}
