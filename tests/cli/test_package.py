"""The command as it is installed."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import requires
from pathlib import Path

import numpy as np
import pytest
import typer.main
from packaging.requirements import Requirement

import labrador
from labrador.cli.main import app, run

ROOT = Path(__file__).parents[2]


def commands(command=None, words=()):
    command = command or typer.main.get_command(app)
    yield words, command
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, (*words, name))


def test_every_command_has_help_and_every_option_is_documented(capsys):
    page = (ROOT / "docs/commands.md").read_text()
    documented = set(re.findall(r"--[\w-]+", page))
    for words, command in commands():
        assert run([*words, "--help"]) == 0
        assert "Usage: labrador" in capsys.readouterr().out
        names = {name for parameter in command.params for name in parameter.opts}
        assert {name for name in names if name.startswith("--")} <= documented


def loaded_modules(code):
    script = f"import sys\n{code}\nprint(' '.join(sys.modules))"
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    return set(output.splitlines()[-1].split())


def test_heavy_libraries_load_only_where_they_are_needed():
    assert "numpy" not in loaded_modules("from labrador.cli.main import run; run(['--help'])")
    heavy = {"torch", "sbi", "cogwheel", "gwpy", "matplotlib", "labrador.neural"}
    heavy |= {"numba", "astropy", "scipy.interpolate", "scipy.optimize", "scipy.sparse"}
    assert not heavy & loaded_modules("import labrador.cli.main; from labrador import infer")


def wheel(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "labrador", source / "labrador", ignore=shutil.ignore_patterns("*.so"))
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    pip("wheel", "--wheel-dir", tmp_path, source)
    return next(tmp_path.glob("*.whl"))


def git_url(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


def pip(*words):
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([sys.executable, "-m", "pip", *map(str, words), *options], check=True)


# Python imports this at its start, and then finds none of the libraries of the extras.
WITHOUT_TORCH = """
import sys
from importlib.machinery import PathFinder

EXTRA = "torch", "sbi", "xgboost"

class Finder(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        return None if name in EXTRA else super().find_spec(name, path, target)

sys.meta_path[sys.meta_path.index(PathFinder)] = Finder
"""


class Install:
    """labrador in a folder of its own, without its extras or a home folder."""

    def __init__(self, requirement, folder):
        self.folder, self.site = folder, folder / "site"
        pip("install", "--target", self.site, requirement(folder))
        (self.site / "sitecustomize.py").write_text(WITHOUT_TORCH)

    def execute(self, *words, status=0):
        environment = os.environ | {"PYTHONPATH": str(self.site), "HOME": str(self.folder / "none")}
        done = subprocess.run(
            words, cwd=self.folder, env=environment, text=True, capture_output=True
        )
        assert done.returncode == status, done.stderr
        return done

    def labrador(self, *words, status=0):
        return self.execute(self.site / "bin/labrador", *words, status=status)

    def check_is_whole(self):
        where = self.execute(sys.executable, "-c", "import labrador; print(labrador.__file__)")
        assert Path(where.stdout.strip()).is_relative_to(self.site)
        assert (self.site / "labrador/configs/low-mass.toml").is_file()
        for path in [*ROOT.glob("labrador/**/*.toml"), *ROOT.glob("labrador/**/*.html")]:
            assert (self.site / path.relative_to(ROOT)).is_file()


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """One for all tests, since a wheel takes time to compile."""
    install = Install(wheel, tmp_path_factory.mktemp("installed"))
    install.check_is_whole()
    return install


@pytest.mark.slow
def test_an_install_from_git_works_outside_the_checkout(tmp_path):
    install = Install(git_url, tmp_path)
    install.check_is_whole()
    install.labrador("inject", "--out", "event")
    assert (tmp_path / "event/injection.json").is_file()


@pytest.mark.slow
def test_the_demo_runs_from_an_install(installed):
    make = ["make", "--file", ROOT / "Makefile", "--assume-old=install", "demo", "BIN=site/bin"]
    printed = installed.execute(*make).stdout
    demo = installed.folder / "build/demo"
    result = labrador.load_result(demo / "result")
    assert result.trusted
    assert result.summary["n_eff"] >= 1000
    assert (demo / "result/corner.png").is_file()
    truth = json.loads((demo / "injection.json").read_text())["parameters"]
    assert truth["chirp_mass"] == 25
    for name in ("chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance"):
        low, high = result.quantiles(name, (0.005, 0.995))
        assert low < truth[name] < high, name
    assert np.ptp(result.quantiles("chirp_mass")) < 5

    (line,) = re.findall(
        r"^site/bin/labrador (infer .*)", printed.replace("\\\n", " "), re.MULTILINE
    )
    installed.labrador(*shlex.split(line), "--no-plots", "--out", "again")
    again = installed.folder / "again/samples.h5"
    assert again.read_bytes() == (demo / "result/samples.h5").read_bytes()


@pytest.mark.slow
def test_the_trained_models_run_from_an_install(installed, real_data):
    words = f"--event-data={real_data / 'event_data/GW170823.npz'}", "--n-eff=100", "--no-plots"
    installed.labrador("infer", *words, "--method=reweighted", "--seed=0", "--out=learnt")
    assert labrador.load_result(installed.folder / "learnt").summary["model"]


@pytest.mark.slow
def test_a_real_event_runs_from_an_install(installed, real_data):
    folder = (real_data / "strain/GW150914").absolute()
    words = [f"--strain={name}={max(folder.glob(f'*{name}_*.hdf5'))}" for name in ("H1", "L1")]
    installed.labrador(
        "infer", *words, "--gps=1126259462.4", "--seed=0", "--no-plots", "--out=real"
    )
    result = labrador.load_result(installed.folder / "real")
    assert result.trusted
    assert result.summary["n_eff"] >= 1000
    published = json.loads((real_data / "catalog/published_quantiles.json").read_text())
    analyses = published["events"]["GW150914"]
    assert analyses
    names = {
        "chirp_mass": "mchirp_det",
        "chi_eff": "chi_eff",
        "luminosity_distance": "d_luminosity_mpc",
    }
    for ours, theirs in names.items():
        for analysis in analyses:
            assert analysis[theirs][0] < result.quantiles(ours)[1] < analysis[theirs][2], ours


@pytest.mark.parametrize("words", ["train", "stage flow --device cuda", "stage unfolder"])
def test_training_without_torch_says_what_to_install(installed, words):
    done = installed.labrador(*words.split(), "low-mass", "--out", "run", status=2)
    (line,) = done.stderr.splitlines()
    assert "training needs torch, sbi, xgboost: pip install 'labrador[train]'" in line
    assert not (installed.folder / "run").exists()


def training_requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = {
        need.name: need for need in map(Requirement, project["optional-dependencies"]["train"])
    }
    return {name: needs[name] for name in ("torch", "sbi")}


def test_only_the_locks_pin_torch():
    needs = training_requirements()
    versions = ["2.11.0", "2.12.1", "2.13.0", "2.13.0+cpu", "2.13.0+cu126", "2.14.0"]
    assert list(needs["torch"].specifier.filter(versions)) == versions[:-1]
    assert "torch==2.13.0" in (ROOT / "requirements.lock").read_text().split()


# Whether PyPI has a wheel of torch 2.11 to 2.13. On Apple silicon, 2.11 serves macOS before 14.
@pytest.mark.parametrize(
    ("system", "machine", "python", "has_wheel"),
    [
        ("linux", "x86_64", "3.11", True),
        ("linux", "aarch64", "3.14", True),
        ("darwin", "arm64", "3.12", True),
        ("win32", "AMD64", "3.13", True),
        ("darwin", "x86_64", "3.11", False),
        ("linux", "ppc64le", "3.11", False),
        ("linux", "x86_64", "3.15", False),
        ("darwin", "arm64", "3.15", False),
    ],
)
def test_torch_is_required_just_where_it_has_a_wheel(system, machine, python, has_wheel):
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    for need in training_requirements().values():
        assert need.marker.evaluate(platform) == has_wheel


def test_a_plain_install_has_no_library_for_training():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    waiting, needed = list(project["dependencies"]), set()
    while waiting:
        need = Requirement(waiting.pop())
        if need.name not in needed and (not need.marker or need.marker.evaluate({"extra": ""})):
            needed.add(need.name)
            waiting += requires(need.name) or []
    assert "llvmlite" in needed  # Through cogwheel and numba.
    assert not needed & {"torch", "sbi", "xgboost", "xgboost-cpu"}
