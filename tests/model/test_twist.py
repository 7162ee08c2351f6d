"""Our twist of IMRPhenomXP and IMRPhenomXPHM, against LAL's own."""

from dataclasses import replace

import lal
import lalsimulation
import numpy as np
import pytest

from labrador.model import lal_calls, polarizations
from labrador.model.spins import angles_of
from labrador.model.waveform import Waveform
from labrador.workers import each, sharing
from tests import precessing

XPHM = Waveform.named("IMRPhenomXPHM")
NODES = [np.geomspace(15, 1024, count) for count in (40, 30, 25, 20)]
EVERYWHERE = {"chirp_mass": (1, 120), "mass_ratio": (0.05, 1), "spin": 0.999}


def errors(waveform, viewed, monkeypatch):
    """Of each binary's worst harmonic, over the largest value of its quadrupole."""
    nodes = NODES[: len(waveform.approximant.harmonics)]
    ours = waveform.harmonics(nodes, viewed)
    with monkeypatch.context() as patch:
        patch.setattr(polarizations, "can_twist", lambda _: False)
        theirs = waveform.harmonics(nodes, viewed)
    gaps = [np.abs(x - y).max(axis=(1, 2)) for x, y in zip(ours, theirs, strict=True)]
    return np.max(gaps, axis=0) / np.abs(theirs[0]).max(axis=(1, 2))


@pytest.mark.parametrize(
    "waveform", [XPHM, replace(XPHM, reference_frequency=50.0), Waveform.named("IMRPhenomXP")]
)
def test_the_harmonics_are_lals_all_over_the_prior(waveform, rng, monkeypatch):
    """The largest errors are LAL's own rounding, where the two spins nearly cancel."""
    assert polarizations.can_twist(waveform._lal_model)
    gaps = errors(
        waveform, precessing.sources(waveform, 1500, rng, **EVERYWHERE).viewed, monkeypatch
    )
    assert 0 < np.median(gaps) < 1e-8
    assert gaps.max() < 1e-4
    assert 0 < np.mean(gaps == 0) < 0.02  # LAL makes those for which it changes to other angles.


def test_the_harmonics_with_tides_are_lals(rng, monkeypatch):
    waveform = Waveform.named("IMRPhenomXP", has_tides=True)
    assert polarizations.can_twist(waveform._lal_model)
    stars = precessing.sources(waveform, 600, rng, (0.9, 4), (0.1, 1), 0.99)
    gaps = errors(waveform, stars.viewed, monkeypatch)
    assert 0 < np.median(gaps) < 1e-8
    assert gaps.max() < 1e-4


@pytest.mark.parametrize(
    "changes",
    [
        {"sizes": (0, 0)},
        {"sizes": (0.5, 0)},
        {"sizes": (1e-5, 1e-5)},
        {"sizes": (4e-4, 3e-4)},
        {"sizes": (3e-3, 3e-3)},
        {"sizes": (0, 0.5), "chi_1": 0.0},
        {"mass_ratio": 1.0},
        {"mass_ratio": 0.9999},
        {"cos_inclination": 1.0},
        {"cos_inclination": -1.0},
        {"phi_12": 0.0},
        {"phi_12": np.pi},
        {"mass_ratio": 0.1, "chi_1": -0.95, "sizes": (0.1, 0.3), "chirp_mass": 40},
        {"chi_1": 0.995, "chi_2": 0.995, "sizes": (0.05, 0.05)},
    ],
    ids=str,
)
def test_the_harmonics_are_lals_at_the_edges(changes, monkeypatch):
    assert errors(XPHM, precessing.tilted_source(**changes).viewed, monkeypatch) < 1e-4


def test_a_twist_that_differs_from_the_installed_lal_is_not_used(monkeypatch):
    twisted = polarizations.twisted

    def wrong(*arguments):
        parts, is_made = twisted(*arguments)
        return [*parts[:-1], 1.001 * parts[-1]], is_made

    monkeypatch.setattr(polarizations, "twisted", wrong)
    assert not polarizations.can_twist.__wrapped__(XPHM._lal_model)


def test_a_waveform_that_fails_is_zero_and_silent_on_any_thread(capfd):
    viewed = precessing.tilted_source().viewed[np.zeros(3, int)]
    viewed = replace(viewed, binary=replace(viewed.binary, chirp_mass=np.array([25, 1e4, 25])))
    level = lal.GetDebugLevel()
    with sharing(2):
        results = each(XPHM.harmonics, [(NODES, viewed)] * 40)
    for part in (part for parts in results for part in parts):
        assert not part[1].any()
        assert part[0].any()
        np.testing.assert_array_equal(part[0], part[2])
    assert not XPHM.plain.face_on(NODES[0], viewed.binary.aligned)[1].any()
    assert (capfd.readouterr().err, lal.GetDebugLevel()) == ("", level)


def test_the_angles_are_lals(rng):
    source = precessing.sources(XPHM, 300, rng, **EVERYWHERE)
    spins, frequencies = [*source.in_plane_spins.values()], np.array([20.0, 12, 30, 55, 90])
    theirs = polarizations._angles_from_lal(polarizations.lal_binaries(source, spins), frequencies)
    own = angles_of(source, frequencies[0])
    sizes = own.size_1, own.size_2
    ours = polarizations.precession_angles(source.aligned, sizes, own.phi_12, frequencies)
    np.testing.assert_allclose(ours.swapaxes(0, 1), theirs[..., 1:], atol=1e-3)


def test_the_compiled_loop_gives_what_lals_wrapper_gives():

    binary = np.array([[30 * lal.MSUN_SI, 12 * lal.MSUN_SI, 0.3, 0.2, -0.1, 0.1, -0.5, 0.4]])
    ours = lal_calls.polarizations(
        "IMRPhenomXPHM", 25, NODES[0], binary, np.array([[0.7, 1.1]]), [lal.CreateDict()]
    )
    rest = 25, lal_calls.MEGAPARSEC, 1.1, None, lalsimulation.IMRPhenomXPHM
    theirs = lalsimulation.SimInspiralChooseFDWaveformSequence(
        0.7, *binary[0], *rest, lal_calls.sequence_of(NODES[0])
    )
    np.testing.assert_array_equal(ours[0], [part.data.data for part in theirs])
