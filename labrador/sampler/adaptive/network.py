"""The small neural network of a `Surrogate`, compiled, in single precision.

It has two hidden layers with the activation x s(x), where s(x) = (1 + x / sqrt(x^2 + 4)) / 2 is a
sigmoid that needs no exponential. It is fitted by Adam (Kingma & Ba 2015, arXiv:1412.6980). For a
value y and a guess f the loss is

    exp(y - f) - (y - f),

which is least where exp(f) is the mean of exp(y). So where it cannot follow the target, it errs on
the high side. It is written out here since a fit takes a few hundredths of a second, and importing
torch takes two seconds.

The last input is always one, and so is the last unit of each layer: their weights are the biases.
"""

import numpy as np

from labrador.arrays import Array
from labrador.runtime import compiled

Layers = tuple[Array, Array, Array]  # (inputs, WIDTH), (WIDTH, WIDTH) and (WIDTH, 1).

# These were tuned on injections. They decide the cost of a run, and not its expected value.
WIDTH, BATCH = 48, 192
SCALE = 4.0  # Of the output.
_RATE, _DECAY = 0.01, 0.12
_STEEPEST = 2.5  # y - f, beyond which the loss is linear.
_MEMORIES = 0.9, 0.99  # Adam's, of the gradient and of its square.

_HALF, _ONE, _FOUR = np.float32(0.5), np.float32(1), np.float32(4)


def random_layers(n_inputs: int, rng: np.random.Generator) -> Layers:
    first, second, last = (
        np.float32(n**-0.5) * rng.standard_normal((n, m), np.float32)
        for n, m in ((n_inputs, WIDTH), (WIDTH, WIDTH), (WIDTH, 1))
    )
    return first, second, last


@compiled
def _layer(inputs: Array, weights: Array) -> tuple[Array, Array]:
    """Its outputs, and their derivatives by its sums."""
    outputs = inputs @ weights
    slopes = np.empty_like(outputs)
    values, rates = outputs.reshape(-1), slopes.reshape(-1)
    for j in range(len(values)):
        x = values[j]
        sine = x / np.sqrt(x * x + _FOUR)
        sigmoid = _HALF + _HALF * sine
        values[j], rates[j] = x * sigmoid, sigmoid + _HALF * sine * (_ONE - sine * sine)
    for row in range(len(outputs)):
        outputs[row, WIDTH - 1], slopes[row, WIDTH - 1] = 1, 0
    return outputs, slopes


@compiled
def guesses(layers: Layers, inputs: Array) -> Array:
    """For `inputs` of shape (n, inputs)."""
    values = np.empty(len(inputs))
    for start in range(0, len(inputs), BATCH):  # So few stay in the cache.
        hidden = _layer(_layer(inputs[start : start + BATCH], layers[0])[0], layers[1])[0]
        outputs = hidden @ layers[2]
        for row in range(len(outputs)):
            values[start + row] = SCALE * outputs[row, 0]
    return values


@compiled
def _times(values: Array, factors: Array) -> Array:
    """In place."""
    flat, other = values.reshape(-1), factors.reshape(-1)
    for j in range(len(flat)):
        flat[j] *= other[j]
    return values


@compiled
def _gradients(layers: Layers, inputs: Array, values: Array) -> Layers:
    first, first_slopes = _layer(inputs, layers[0])
    second, second_slopes = _layer(first, layers[1])
    errors = second @ layers[2]
    for row in range(len(errors)):
        errors[row, 0] = 1 - np.exp(min(values[row] - SCALE * errors[row, 0], _STEEPEST))
    of_second = _times(errors @ layers[2].T, second_slopes)
    of_first = _times(of_second @ layers[1].T, first_slopes)
    return inputs.T @ of_first, first.T @ of_second, second.T @ errors


@compiled
def train(layers: Layers, inputs: Array, values: Array, batches: Array) -> None:
    """In place, with one step for each row of `batches`, which lists some rows of `inputs`."""
    moments = np.zeros((3, 2, max(layers[0].size, layers[1].size)), np.float32)
    some, theirs = np.empty((BATCH, inputs.shape[1]), np.float32), np.empty(BATCH)
    forget = np.float32(1 - _MEMORIES[0]), np.float32(1 - _MEMORIES[1])
    for step in range(1, len(batches) + 1):
        for place, row in enumerate(batches[step - 1]):
            theirs[place], source, target = values[row], inputs[row], some[place]
            for j in range(len(source)):
                target[j] = source[j]
        rate = _RATE * min(step / 20, 1.05 - step / len(batches))
        size = np.float32(rate * np.sqrt(1 - _MEMORIES[1] ** step) / (1 - _MEMORIES[0] ** step))
        kept, gradients = np.float32(1 - rate * _DECAY), _gradients(layers, some, theirs)
        for k in range(3):
            weights, gradient = layers[k].reshape(-1), gradients[k].reshape(-1)
            mean, square = moments[k, 0], moments[k, 1]
            for j in range(len(weights)):
                mean[j] += forget[0] * (gradient[j] - mean[j])
                square[j] += forget[1] * (gradient[j] * gradient[j] - square[j])
                move = size * mean[j] / (np.sqrt(square[j]) + np.float32(1e-8))
                weights[j] = kept * weights[j] - move
