"""The models of the published design. A release may have either, both or neither."""

import shutil
from pathlib import Path

import pytest

from labrador.errors import InputError
from labrador.neural.config import OptimizerSettings, TreeSettings, load_config
from labrador.neural.model import bundle
from labrador.neural.model.bundle import PAPER_MODELS, SHIPPED_MODELS, Model
from labrador.neural.training.graph import task_graph
from labrador.report.card import write_card
from labrador.validation.record import Plan, Validation

each_model = pytest.mark.parametrize("name", PAPER_MODELS)


def design(config):
    """All that the paper states, but for the optimizer. It gives no sizes of trees."""
    fitting = {*OptimizerSettings.model_fields, *TreeSettings.model_fields}
    left_out = dict.fromkeys(("rescaler", "flow", "unfolder"), fitting | {"tail_bound"})
    return config.model_dump(exclude=left_out | {"counterweights": True})


@each_model
def test_the_configuration_for_a_cpu_is_of_the_published_design(name):
    published = load_config(Path(name))
    assert published.simulations.training == 10**7
    assert design(load_config(Path(f"{name}-cpu"))) == design(published)


@each_model
def test_a_shipped_one_has_its_configuration_its_record_and_its_card(name, tmp_path):
    if not bundle.is_shipped(name):
        pytest.skip(f"{name} is not shipped")
    folder = SHIPPED_MODELS / name
    model, validation = Model.load(folder), Validation.load(folder)
    assert model.config in [load_config(Path(at)) for at in (name, f"{name}-cpu")]
    assert model.provenance["fingerprint"] == task_graph(model.config)["bundle"].fingerprint
    assert model.provenance["counterweights"]["training"]["simulations"] >= 4_000_000
    assert validation.model_sha256 == model.provenance["sha256"]
    assert validation.plan.model_copy(update={"injections": Plan().injections}) == Plan()
    assert len(validation.injections) >= 100
    write_card(model, validation, tmp_path)
    assert (folder / "card.md").read_text() == (tmp_path / "card.md").read_text()
    assert sum(path.stat().st_size for path in folder.iterdir()) < 15e6


def test_one_is_used_only_by_name_and_a_missing_one_says_how_to_make_it(tmp_path, monkeypatch):
    for name in bundle.DEFAULT_MODELS:
        (tmp_path / name).symlink_to(SHIPPED_MODELS / name)
    shutil.copytree(SHIPPED_MODELS / "low-mass", tmp_path / "paper-low-mass")
    monkeypatch.setattr(bundle, "SHIPPED_MODELS", tmp_path)
    assert [model.config.name for model in bundle.shipped_models()] == ["low-mass", "high-mass"]
    assert bundle.model_folder(Path("paper-low-mass")) == tmp_path / "paper-low-mass"
    with pytest.raises(InputError, match="labrador train paper-high-mass-cpu"):
        bundle.model_folder(Path("paper-high-mass"))
