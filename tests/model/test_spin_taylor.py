"""LAL gives IMRPhenomXPHM-SpinTaylor its MSA angles, and no error, if it is asked wrongly."""

import tomllib
from dataclasses import replace
from pathlib import Path

import lal
import lalsimulation
import numpy as np
import pytest
from packaging.requirements import Requirement

from labrador.likelihood.cogwheel import bridge
from labrador.likelihood.diagnostics.precession_angles import check_angles
from labrador.model import polarizations
from labrador.model.source import EXTRINSIC, IN_PLANE, make_binary
from labrador.model.spins import cartesian_spins
from labrador.model.waveform import Waveform
from tests import precessing, support

SPIN_TAYLOR = Waveform.named("IMRPhenomXPHM-SpinTaylor")
MODEL = polarizations.LalModel("IMRPhenomXPHM", SPIN_TAYLOR.approximant, 20.0)
STEP = 1 / 8


def from_lal(source, frequencies, version=320):
    """On a uniform grid from the reference frequency, without multibanding."""
    extras, insert = lal.CreateDict(), "SimInspiralWaveformParamsInsertPhenomX"
    options = {"PrecVersion": version, "PFinalSpinMod": 2}
    for name, value in (options | {"HMThresholdMband": 0, "PHMThresholdMband": 0}).items():
        getattr(lalsimulation, insert + name)(extras, value)
    masses = source.mass_1[0] * lal.MSUN_SI, source.mass_2[0] * lal.MSUN_SI
    spins = [values[0] for values in cartesian_spins(source).values()]
    view = 1e6 * lal.PC_SI, np.arccos(source.cos_inclination[0]), source.phase[0], 0, 0, 0
    both = lalsimulation.SimInspiralChooseFDWaveform(
        *masses,
        *spins,
        *view,
        STEP,
        20,
        frequencies[-1] + 1,
        20,
        extras,
        lalsimulation.IMRPhenomXPHM,
    )
    return np.array([part.data.data[np.rint(frequencies / STEP).astype(int)] for part in both])


def summed(source, frequencies):
    turns = np.exp(1j * np.outer(SPIN_TAYLOR.approximant.harmonics, source.phase))
    return np.einsum("mn,mnpf->npf", turns, SPIN_TAYLOR.harmonics([frequencies] * 4, source))


def for_cogwheel(source, frequencies):
    (values,) = bridge.parameters(replace(source, distance=np.ones(1)), SPIN_TAYLOR, support.GPS)
    modes = SPIN_TAYLOR.approximant.modes
    parts = bridge._by_mode(SPIN_TAYLOR, frequencies, values, "", modes, MODEL.parameters())
    return [sum(parts.values())]


ROUTES = {
    "whole": lambda source, frequencies: polarizations.whole(MODEL, frequencies, source),
    "harmonics": summed,
    "nested": for_cogwheel,
}


def mismatch(ours, theirs):
    return np.linalg.norm(ours - theirs, axis=(-2, -1)) / np.linalg.norm(theirs, axis=(-2, -1))


@pytest.mark.parametrize("low", [25, 45])
@pytest.mark.parametrize("route", ROUTES)
def test_a_band_above_the_reference_frequency_has_the_numerical_angles(route, low):
    source = precessing.tilted_source(chirp_mass=20, mass_ratio=0.4, cos_inclination=0.4)
    frequencies = np.arange(low, 250, STEP)
    ours = ROUTES[route](source, frequencies)[0]
    assert mismatch(ours, from_lal(source, frequencies)) < 0.01
    assert mismatch(ours, from_lal(source, frequencies, 223)) > 0.05


@pytest.mark.parametrize("low", [15, 20, 45])
def test_the_harmonics_add_up_to_the_whole_at_every_mass(low, rng):
    source = precessing.sources(SPIN_TAYLOR, 40, rng, (25, 300), (0.02, 1), 0.99)
    frequencies = np.geomspace(low, 400, 30)
    whole = polarizations.whole(MODEL, frequencies, source)
    ours, is_heard = summed(source, frequencies), whole.any(axis=(1, 2))
    assert is_heard.mean() > 0.7
    assert not ours[~is_heard].any()
    # An error e of the amplitude moves ln L by about e SNR: by 0.02 for the most, at SNR 20.
    errors = mismatch(ours[is_heard], whole[is_heard])
    assert np.median(errors) < 1e-4
    assert errors.max() < 1e-3


@pytest.mark.parametrize("mass_ratios", [(0.1, 0.4), (0.4, 1)])
def test_our_own_evolution_of_the_spins_is_lals_for_most_binaries(mass_ratios, rng):
    viewed = precessing.sources(SPIN_TAYLOR, 40, rng, (8, 100), mass_ratios, 0.99).viewed
    binaries = polarizations.lal_binaries(viewed.binary, [*viewed.binary.in_plane_spins.values()])
    cosines, frequencies = viewed.cos_inclination, np.geomspace(15, 400, 30)
    assert polarizations.can_twist(MODEL)
    parts, is_sure = polarizations._from_twist(
        MODEL, [frequencies] * 4, binaries, cosines, [], only_sure=True
    )
    angles = np.column_stack([0 * cosines, np.arccos(cosines)])
    theirs = polarizations.on_sequence(MODEL, None, frequencies, binaries, angles)
    assert is_sure.mean() > 0.6
    ours, is_above = sum(parts)[is_sure], frequencies > 25
    assert mismatch(ours[..., is_above], theirs[is_sure][..., is_above]).max() < 1e-3
    # LAL's splines of the angles are at their worst near the start of its evolution.
    assert mismatch(ours, theirs[is_sure]).max() < 1e-2


@pytest.mark.parametrize("route", ["harmonics", "nested"])
def test_a_mode_that_lal_cannot_make_alone_is_not_left_out(route):
    spins = zip(
        IN_PLANE, np.array([[-0.27851175, -0.30309065, -0.35824963, -0.12896547]]).T, strict=True
    )
    binary = make_binary(
        *np.array([[31.64565245, 0.53354461, 0.61676767, 0.45775626]]).T, **dict(spins)
    )
    placed = support.one_source(cos_inclination=0.13036614, phase=0.54279315)
    source = binary.placed(**{name: getattr(placed, name) for name in EXTRINSIC})
    frequencies = np.arange(20, 400, 4.0)
    binaries, angles = polarizations._lal_sources(source)
    assert not polarizations.on_sequence(MODEL, [(4, 4)], frequencies, binaries, angles).any()
    assert mismatch(ROUTES[route](source, frequencies)[0], from_lal(source, frequencies)) < 1e-3


def test_a_binary_that_merges_below_the_reference_frequency_is_named():
    event, heavy = support.noise_event(None, 2), precessing.tilted_source(chirp_mass=250)
    (finding,) = check_angles(event, SPIN_TAYLOR, heavy)
    assert "lower --reference-frequency" in finding.message
    assert check_angles(event, replace(SPIN_TAYLOR, reference_frequency=8), heavy) == []
    assert check_angles(event, SPIN_TAYLOR, precessing.tilted_source()) == []


def test_no_lalsuite_is_admitted_whose_sequence_call_differs():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (wanted,) = (x for x in map(Requirement, project["dependencies"]) if x.name == "lalsuite")
    assert [*wanted.specifier.filter(["7.25", "7.25.1", "7.26.1"])] == ["7.26.1"]
