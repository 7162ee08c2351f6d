"""Apptainer, and the SIF of the image that `image.sh` builds.

A build machine may deny Apptainer every capability, and a `%post` section needs some. So the SIF
has the root that the Dockerfile made with the same `install.sh`, and the rest of `apptainer.def`.
"""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

_MADE_BY_THE_DOCKERFILE = "%arguments", "%files", "%post"


def said(*words):
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


class Apptainer:
    def __init__(self, folder):
        """The machine's own, or else conda-forge's."""
        self.image, self.path = folder / "labrador.sif", os.environ["PATH"]
        if not shutil.which("apptainer"):
            assert shutil.which("micromamba"), "install Apptainer, or micromamba to fetch it"
            said(
                "micromamba", "create", "-y", "-p", folder / "own", "-c", "conda-forge", "apptainer"
            )
            self.path = f"{folder}/own/bin:{self.path}"

        container = said("buildah", "from", "--pull-never", "localhost/labrador")
        _, *sections = re.split(r"(?m)^(?=%)", Path("apptainer.def").read_text())
        rest = [text for text in sections if not text.startswith(_MADE_BY_THE_DOCKERFILE)]
        header = f"Bootstrap: localimage\nFrom: {said('buildah', 'mount', container)}\n\n"
        (recipe := folder / "labrador.def").write_text(header + "".join(rest))
        try:
            # The default compression would take minutes.
            words = "build", "--mksquashfs-args=-comp lz4", self.image, recipe
            self(folder, *words, APPTAINER_TMPDIR=folder)
        finally:
            said("buildah", "rm", container)

    def __call__(self, folder, *words, status=0, **environment):
        """From `folder`, which is also the home folder unless another is named."""
        given = {"PATH": self.path, "HOME": folder} | environment
        done = subprocess.run(
            ["apptainer", *words], cwd=folder, env=given, capture_output=True, text=True
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done

    def run(self, folder, options, words, **others):
        return self(folder, "run", "--no-privs", *options, self.image, *words, **others)


@pytest.fixture(scope="session")
def apptainer(tmp_path_factory):
    return Apptainer(tmp_path_factory.mktemp("apptainer"))


def gw150914(folder):
    """The command for the files in `folder`."""
    names = [f"{d}={folder}/{d[0]}-{d}_LOSC_4_V2-1126259446-32.hdf5" for d in ("H1", "L1")]
    return "infer", *(f"--strain={name}" for name in names), "--gps=1126259462.4", "--seed=0"
