"""What can be told of the images without building one."""

import re
from importlib.metadata import distributions
from pathlib import Path

from packaging.specifiers import SpecifierSet

ROOT = Path(__file__).parents[2]


def pins(path):
    found = re.findall(r"^([\w.-]+)==([^\s+]+)", (ROOT / path).read_text(), re.MULTILINE)
    return {re.sub(r"[-_.]+", "-", name).lower(): version for name, version in found}


def test_the_images_have_the_versions_that_are_tested():
    locked = pins("requirements.lock")
    for name in ("requirements", "torch-cpu", "torch-cu126"):
        assert pins(f"container/{name}.txt").items() <= locked.items()
        assert pins(f"container/{name}.txt")
    lines = (ROOT / "container/requirements.txt").read_text().splitlines()[1:]
    assert all(re.search(r"--hash=sha256:[0-9a-f]{64}$", line) for line in lines)


def test_every_locked_package_accepts_the_python_of_debian_12():
    needs = {at.name: at.metadata.get("Requires-Python") or "" for at in distributions()}
    assert not {name for name, text in needs.items() if "3.11.2" not in SpecifierSet(text)}


def test_both_recipes_have_one_base_and_the_same_files():
    docker, apptainer = ((ROOT / name).read_text() for name in ("Dockerfile", "apptainer.def"))
    (base,) = re.findall(r"^ARG BASE_IMAGE=(debian:\d+\.\d+-slim)$", docker, re.MULTILINE)
    assert f"From: {base}\n" in apptainer
    copied = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert re.findall(r"^    (\S+) /source/\1$", apptainer, re.MULTILINE) == copied
    for recipe in (docker, apptainer):
        assert "sh /source/container/install.sh /source" in recipe
