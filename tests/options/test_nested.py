"""`nested` under the options. Runs are stopped early: what counts here is their likelihood."""

from dataclasses import replace

import pytest

from labrador.analysis.posing import pose
from labrador.model import approximants, automatic
from labrador.nested.checkpoint import Checkpoint
from labrador.settings import Settings
from labrador.strain.band import Band
from labrador.strain.loading import load_observation
from tests.support import ALIGNED, GPS

CHANGES = [
    {"minimum_frequency": 20},
    {"minimum_frequency": {"L1": 20}},
    {"maximum_frequency": {"H1": 512}},
    {"duration": 8},
    {"duration": 16},
    {"reference_frequency": 20},
    {"waveform": "IMRPhenomD"},
    {"waveform": "IMRPhenomD", "reference_frequency": 100},
    {"tides": True},
    {"max_distance": 5000},
    {"sky": (1, 0.5)},
    {"sky": (1, 0.6)},
    {"prior": "lvk"},
    {"max_spin": 0.5},
    {"q_min": 0.2},
    {"chirp_mass_range": (10, 40)},
    {"seed": 1},
    {"live_points": 200},
    {"marginalize": False},
]


@pytest.fixture
def another_waveform(monkeypatch):
    entries = [*approximants.APPROXIMANTS, approximants.Approximant("IMRPhenomD")]
    for module in (approximants, automatic):
        monkeypatch.setattr(module, "APPROXIMANTS", entries)


@pytest.mark.slow
def test_each_choice_has_its_own_checkpoint(injected, models, another_waveform, tmp_path):
    def posed(**changes):
        settings = Settings.checked(method="nested", chirp_mass=25, **ALIGNED | changes)
        band = Band(settings.minimum_frequencies, settings.maximum_frequencies)
        observation = load_observation(injected.strain, GPS, asd=injected.asd, band=band)
        return pose(observation, [*models.values()], settings, tmp_path)

    plain = posed()

    def stem(**changes):
        if changes.keys() & {"minimum_frequency", "maximum_frequency", "duration"}:
            return Checkpoint.of(posed(**changes)).stem
        settings = Settings.checked(method="nested", chirp_mass=25, **ALIGNED | changes)
        return Checkpoint.of(replace(plain, settings=settings)).stem

    assert len({stem(), *(stem(**changes) for changes in CHANGES)}) == len(CHANGES) + 1
    assert stem(n_eff=5000, max_draws=10**7) == Checkpoint.of(posed()).stem  # These extend a run.


@pytest.mark.slow
def test_cogwheel_is_given_every_choice(injected, another_waveform, tmp_path):
    choices = {
        "method": "nested",
        "live_points": 100,
        "max_draws": 100,
        "out": tmp_path,
        "waveform": "IMRPhenomD",
        "minimum_frequency": {"H1": 30, "L1": 22},
        "maximum_frequency": {"L1": 300},
        "reference_frequency": 40,
        "duration": 8,
        "max_distance": 3000,
        "sky": (1, 0.5),
    }
    first, again = injected.infer(**choices), injected.infer(**choices | {"max_draws": 200})
    other = injected.infer(**choices | {"waveform": "IMRPhenomXAS"})
    assert [run.summary["resumed_from"] for run in (first, again, other)] == [0, 100, 0]
    # That error is against our own likelihood on the full grid, which bilby's is held to.
    assert again.summary["likelihood"]["largest_error"] < 0.1
    assert again.samples["luminosity_distance"].max() <= 3000
