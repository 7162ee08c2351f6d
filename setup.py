"""Compiles the C code, which `labrador/kernels.py` loads. `pyproject.toml` has everything else."""

import hashlib
import os
import platform
import subprocess
from pathlib import Path

from setuptools import Extension, setup

SOURCES = sorted(Path("labrador").rglob("*.[ch]"))
DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in SOURCES)).hexdigest()

# Enough freedom to vectorize sums, without the promise that no value is NaN or infinite.
FLAGS = """-std=gnu11 -g0 -Wall -Wno-psabi -fno-wrapv -fno-math-errno -fno-trapping-math
-fno-signed-zeros -fassociative-math -freciprocal-math -ffp-contract=fast""".split()  # noqa: SIM905
# Without these, GCC leaves branches in loops that then do not vectorize. Clang refuses them.
if "clang" not in subprocess.getoutput(f"{os.environ.get('CC', 'cc')} --version"):
    FLAGS += ["-fcx-limited-range", "-fno-tree-pre"]

if platform.machine() == "x86_64":
    BUILDS = {"_kernels": ["-O2"], "_kernels_avx2": ["-O3", "-mavx2", "-mfma"]}
else:
    BUILDS = {"_kernels": ["-O3"]}

setup(
    ext_modules=[
        Extension(
            f"labrador.{name}",
            [str(path) for path in SOURCES if path.suffix == ".c"],
            include_dirs=["labrador"],
            define_macros=[("DIGEST", f'"{DIGEST}"')],
            libraries=["m"],
            extra_compile_args=FLAGS + flags,
            depends=[*map(str, SOURCES)],
        )
        for name, flags in BUILDS.items()
    ]
)
