import os
import shutil
from pathlib import Path

import numpy as np
import pytest

# Nothing in the tests may reach the real GWOSC, whatever a library does on import.
os.environ["GWOSC_SERVER_URL"] = "http://127.0.0.1:9"

from labrador.neural.config import load_config
from labrador.neural.model.bundle import shipped_models
from labrador.neural.training.preparation import build_representation
from tests.gwosc_stand_in import StandIn, write_o4a_files


@pytest.fixture
def rng():
    return np.random.default_rng(20260401)


@pytest.fixture(scope="session")
def models():
    return {model.config.name: model for model in shipped_models()}


@pytest.fixture(params=["low-mass", "high-mass"])
def model(request, models):
    return models[request.param]


@pytest.fixture(scope="session")
def representations(models):
    paper = ("paper-low-mass", "paper-high-mass")
    built = {name: build_representation(load_config(Path(name))) for name in paper}
    return built | {name: model.representation for name, model in models.items()}


@pytest.fixture(params=["low-mass", "high-mass", "paper-low-mass", "paper-high-mass"])
def representation(request, representations):
    return representations[request.param]


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("LABRADOR_TEST_DATA")
    if not folder:
        pytest.skip("needs real strain: set LABRADOR_TEST_DATA (see docs/development.md)")
    assert (Path(folder) / "strain").is_dir(), f"LABRADOR_TEST_DATA={folder} has no strain folder"
    return Path(folder)


@pytest.fixture(scope="session")
def o4a_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("o4a")
    yield write_o4a_files(folder)
    shutil.rmtree(folder)


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    """No test reads or fills the user's own."""
    folder = tmp_path_factory.getbasetemp() / "cache"
    monkeypatch.setenv("LABRADOR_CACHE", str(folder))
    yield folder
    shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture
def gwosc(o4a_files, monkeypatch):
    folder = os.environ.get("LABRADOR_TEST_DATA")
    server = StandIn(o4a_files, folder and Path(folder))
    monkeypatch.setenv("GWOSC_SERVER_URL", server.url)
    monkeypatch.setattr("gwosc.api.v2.JSON_CACHE", {})
    yield server
    server.stop()
