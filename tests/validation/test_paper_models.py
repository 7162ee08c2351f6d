"""The models of the published design."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from labrador.analysis.pipeline import solve
from labrador.errors import InputError
from labrador.neural.config import OptimizerSettings, TreeSettings, load_config
from labrador.neural.methods import checks
from labrador.neural.model import bundle
from labrador.neural.model.bundle import PAPER_MODELS, SHIPPED_MODELS, Model
from labrador.neural.training.graph import task_graph
from labrador.report.card import write_card
from labrador.sampler.problem import Problem
from labrador.settings import Settings
from labrador.validation.efficiency import PUBLISHED_EFFICIENCY
from labrador.validation.injections import draw_injection, injection_generator
from labrador.validation.record import Plan, Validation

each_model = pytest.mark.parametrize("name", PAPER_MODELS)


def design(config):
    """All that the paper states, but for the optimizer. It gives no sizes of trees, no bound of
    the splines and no order of the Cholesky factor."""
    fitting = {*OptimizerSettings.model_fields, *TreeSettings.model_fields}
    unstated = fitting | {"tail_bound", "arrival_given_masses"}
    left_out = dict.fromkeys(("rescaler", "flow", "unfolder"), unstated)
    return config.model_dump(exclude=left_out | {"counterweights": True})


@each_model
def test_the_configuration_for_a_cpu_is_of_the_published_design(name):
    published, for_cpu = load_config(Path(name)), load_config(Path(f"{name}-cpu"))
    assert published.simulations.training == 10**7
    assert design(for_cpu) == design(published)
    assert for_cpu.unfolder.rows == 10**7  # "The same dataset as the flow" (section III B).


@each_model
def test_each_is_shipped_with_its_configuration_its_record_and_its_card(name, tmp_path):
    folder = SHIPPED_MODELS / name
    model, validation = Model.load(folder), Validation.load(folder)
    assert model.config in [load_config(Path(at)) for at in (name, f"{name}-cpu")]
    assert model.provenance["fingerprint"] == task_graph(model.config)["bundle"].fingerprint
    assert model.provenance["counterweights"]["training"]["simulations"] >= 4_000_000
    assert validation.model_sha256 == model.provenance["sha256"]
    assert validation.plan.model_copy(update={"injections": Plan().injections}) == Plan()
    assert len(validation.injections) >= 100
    assert validation.summary["pp_test"]["passes"]
    assert validation.summary["injections"]["median"] >= PUBLISHED_EFFICIENCY
    write_card(model, validation, tmp_path)
    assert (folder / "card.md").read_text() == (tmp_path / "card.md").read_text()
    assert sum(path.stat().st_size for path in folder.iterdir()) < 15e6


@pytest.mark.parametrize("method", ["amortized", "reweighted"])
@pytest.mark.parametrize("level", [1 / 3, 3])  # Of the strain and its noise alike.
@pytest.mark.parametrize(("index", "is_cut"), [(0, True), (7, False)])
def test_a_posterior_that_table_i_cuts_short_is_not_trusted(
    index, is_cut, level, method, monkeypatch
):
    """Livingston hears the first at an SNR of 4.8, and the second at 24."""
    monkeypatch.setattr(checks, "check_shift", lambda pilot: [])  # Another reason to doubt them.
    model = Model.load(SHIPPED_MODELS / "paper-high-mass")
    injection = draw_injection(model, injection_generator(7, index))
    event = injection.event
    event = replace(event, strain=event.strain * level, inverse_psd=event.inverse_psd / level**2)
    choices = {"n_eff": 1000, "max_draws": 1000, "chirp_mass_range": (12, 50), "seed": 0}
    result = solve(Problem(event, [injection.trigger], [model], Settings(method=method, **choices)))
    assert any("too faint in L1" in warning for warning in result.warnings) == is_cut
    if method == "amortized":  # So few weighted draws are never trusted.
        assert result.trusted != is_cut


def test_one_is_used_only_by_name_and_a_missing_one_says_how_to_make_it(tmp_path, monkeypatch):
    for name in bundle.DEFAULT_MODELS:
        (tmp_path / name).symlink_to(SHIPPED_MODELS / name)
    shutil.copytree(SHIPPED_MODELS / "low-mass", tmp_path / "paper-low-mass")
    monkeypatch.setattr(bundle, "SHIPPED_MODELS", tmp_path)
    assert [model.config.name for model in bundle.shipped_models()] == ["low-mass", "high-mass"]
    assert bundle.model_folder(Path("paper-low-mass")) == tmp_path / "paper-low-mass"
    with pytest.raises(InputError, match="labrador train paper-high-mass-cpu"):
        bundle.model_folder(Path("paper-high-mass"))
