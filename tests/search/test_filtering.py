import numpy as np

from labrador.kernels import kernel
from labrador.search import filtering


def test_the_transform_of_many_lanes_is_numpys(rng):
    shape = len(filtering._DIGIT_REVERSED), 2, filtering._LANES
    spectrum = rng.standard_normal(shape).astype(np.float32)
    values = np.empty_like(spectrum)
    values[filtering._DIGIT_REVERSED] = spectrum
    kernel("lane_fft")(filtering._ROOTS, values[None])
    expected = np.fft.ifft(spectrum[:, 0] + 1j * spectrum[:, 1], axis=0, norm="forward")
    np.testing.assert_allclose(values[:, 0] + 1j * values[:, 1], expected, atol=1e-3)
