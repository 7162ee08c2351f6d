import codecs
import re
from pathlib import Path

import numpy as np
import pytest

from labrador.errors import InputError
from labrador.neural.config import SHIPPED_CONFIGS, Config, load_config
from labrador.neural.training.graph import task_graph
from labrador.neural.training.preparation import build_representation
from labrador.schema import Section

MINIMAL = """
name = "mine"
[proposal]
chirp_mass = [12, 50]
[coordinates]
intrinsic = "merger"
"""


def load(tmp_path, text):
    path = tmp_path / "config.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_config(path)


def test_defaults_are_the_papers(tmp_path):
    ours, paper = load(tmp_path, MINIMAL), load_config(Path("paper-high-mass"))
    for section in ("noise", "proposal", "simulations", "features", "coordinates"):
        assert getattr(ours, section) == getattr(paper, section)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + MINIMAL.encode(),
        MINIMAL.encode("utf-16"),
        MINIMAL.replace("\n", "\r\n").encode(),
        ("# caf\xe9" + MINIMAL).encode("latin-1"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, saved):
    assert load(tmp_path, saved) == load(tmp_path, MINIMAL)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MINIMAL.replace("chirp_mass", "chirpmass"), "proposal.chirpmass: unknown setting"),
        (MINIMAL.replace("[12, 50]", "[50, 12]"), "proposal.chirp_mass: must be"),
        (MINIMAL.replace("[12, 50]", "[12, nan]"), "proposal.chirp_mass"),
        (MINIMAL + "[flow]\nepochs = 0", "flow.epochs"),
        (MINIMAL + '[features]\nprimary = "V1"', "not in noise.asd"),
        (MINIMAL + '[features]\nprimary = "loudest"', "needs proposal.distance"),
        ("format_version = 2" + MINIMAL, "upgrade labrador"),
        ('format_version = "1"' + MINIMAL, "must be a whole number"),
        (MINIMAL.replace("mine", "caf\xe9").encode("latin-1"), "save it as UTF-8"),
        (MINIMAL + "[flow", "not valid TOML"),
        ("", "name: Field required"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def test_noise_files_are_found_beside_the_configuration_and_known_by_content(tmp_path):
    text = MINIMAL + '[noise]\nasd = { L1 = "flat.txt", H1 = "flat.txt" }'
    fingerprints = set()
    for level in (1e-23, 2e-23):
        np.savetxt(tmp_path / "flat.txt", [(f, level) for f in (10, 100, 500, 2000)])
        config = load(tmp_path, text)
        np.testing.assert_allclose(build_representation(config).asd, level, rtol=1e-6)
        fingerprints.add(task_graph(config)["basis"].fingerprint)
    assert config.detectors == ("H1", "L1")
    assert len(fingerprints) == 2


def test_a_setting_outdates_only_the_tasks_that_depend_on_it(tmp_path):
    before = task_graph(load(tmp_path, MINIMAL))
    after = task_graph(load(tmp_path, MINIMAL + "[flow]\nepochs = 3"))
    assert [name for name in before if before[name] != after[name]] == ["flow", "bundle"]


def test_every_setting_and_shipped_configuration_is_documented():
    page = (Path(__file__).parents[2] / "docs/configuration.md").read_text()
    documented = set(re.findall(r"`\[?([\w-]+)\]?`", page))
    names = set(Config.model_fields) | {path.stem for path in SHIPPED_CONFIGS.glob("*.toml")}
    for field in Config.model_fields.values():
        if issubclass(field.annotation, Section):
            names |= set(field.annotation.model_fields)
    assert names <= documented
