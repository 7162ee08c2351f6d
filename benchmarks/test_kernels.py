"""Each hot path that is written by hand, beside the library that it replaces."""

from functools import partial

import numpy as np
import pytest
from scipy import fft
from scipy.interpolate import CubicSpline

from benchmarks.test_speed import timed
from labrador.kernels import kernel
from labrador.model import polarizations
from labrador.model.splines import Spline
from labrador.model.waveform import Waveform
from labrador.search import filtering
from tests import precessing


@pytest.fixture
def compare(report):
    def both(what, ours, library, theirs, rounds):
        own, other = (timed(function, rounds)[0] for function in (ours, theirs))
        report(f"{what}: {other / own:.1f}x as fast as {library} (target 1)")
        assert own < other

    return both


def test_the_fft(compare, rng):
    """Of 256 templates' cells, in single precision."""
    series = rng.normal(size=(256, 1024, 2)).astype(np.float32)
    lanes = filtering._in_lanes(series[:, filtering._DIGIT_REVERSED])
    transform = partial(kernel("lane_fft"), filtering._ROOTS)
    theirs = partial(fft.ifft, series.view(np.complex64)[..., 0], norm="forward")
    transform(made := lanes.copy())
    np.testing.assert_allclose(made[0, :, :, 0] @ [1, 1j], theirs()[0], atol=1e-3)
    compare("the search's FFT", lambda: transform(lanes.copy()), "SciPy's", theirs, 21)


def test_the_splines(compare, rng):
    nodes, values, at = np.geomspace(15, 1024, 64), rng.normal(size=(4, 64)), np.arange(15.0, 1024)
    ours = lambda: Spline.through(nodes, values)(at)  # noqa: E731
    theirs = lambda: CubicSpline(nodes, values, axis=-1)(at)  # noqa: E731
    np.testing.assert_allclose(ours(), theirs(), atol=1e-9)
    compare("a spline, made and evaluated", ours, "SciPy's", theirs, 101)


@pytest.mark.parametrize("name", ["IMRPhenomXP", "IMRPhenomXPHM", "IMRPhenomXPHM-SpinTaylor"])
def test_the_twist(compare, rng, name):
    """The harmonics that the integral over the phase needs, of 100 binaries on 128 nodes."""
    waveform = Waveform.named(name)
    model, viewed = waveform._lal_model, precessing.sources(waveform, 100, rng).viewed
    nodes = [np.geomspace(15, 1024, 128)] * len(waveform.approximant.harmonics)
    binaries = polarizations.lal_binaries(viewed.binary, [*viewed.binary.in_plane_spins.values()])
    ours = partial(polarizations.harmonics, model, nodes, viewed)
    theirs = partial(polarizations._from_lal, model, nodes, binaries, viewed.cos_inclination, [])
    assert polarizations.can_twist(model)
    compare(f"the harmonics of {name}", ours, "LAL's", theirs, 3)
