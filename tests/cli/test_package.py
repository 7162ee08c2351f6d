"""The command as it is installed."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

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
    assert not {"torch", "sbi", "cogwheel", "gwpy", "matplotlib"} & loaded_modules(
        "from labrador import infer"
    )


def wheel(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "labrador", source / "labrador")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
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


@pytest.mark.parametrize("requirement", [wheel, git_url])
def test_an_install_works_outside_the_checkout(requirement, tmp_path):
    site = tmp_path / "site"
    pip("install", "--target", site, requirement(tmp_path))

    def execute(*words):
        environment = os.environ | {"PYTHONPATH": str(site), "HOME": str(tmp_path / "no home")}
        return subprocess.check_output(words, cwd=tmp_path, env=environment, text=True)

    where = execute(sys.executable, "-c", "import labrador; print(labrador.__file__)")
    assert Path(where.strip()).is_relative_to(site)
    printed = execute(site / "bin/labrador", "inject", "--out", "event")
    assert len(list(site.glob("labrador/configs/*.toml"))) == 4
    assert (site / "labrador/report/page.html").is_file()
    if requirement is wheel:
        # The first run compiles and the second loads the cache: a seed must not notice.
        words, samples = [*printed.splitlines()[-1].split()[1:], "--no-plots", "--seed=0"], []
        for _ in range(2):
            execute(site / "bin/labrador", *words)
            samples.append((tmp_path / "event/result/samples.h5").read_bytes())
        assert samples[0] == samples[1]
        assert json.loads((tmp_path / "event/result/summary.json").read_text())["n_eff"] >= 1000
