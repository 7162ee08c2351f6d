import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from labrador import kernels
from labrador.kernels import kernel


def test_any_layout_and_type_of_input_gives_the_same(rng):
    values, angles = rng.integers(9, size=(6, 4)).T, rng.normal(size=(4, 12))[:, ::2]
    expected = values * np.exp(-1j * angles)
    np.testing.assert_allclose(kernel("unwound")(values, angles), expected, atol=1e-7)


@pytest.mark.parametrize("shapes", [[(2, 3), (3, 2)], [(2, 3), (6,)], [(2, 3)]])
def test_wrong_shapes_never_reach_the_c_code(shapes):
    with pytest.raises(ValueError, match="unwound takes the shapes"):
        kernel("unwound")(*map(np.zeros, shapes))


@pytest.mark.parametrize("result", [np.zeros((2, 3)), np.zeros((3, 2), complex).T])
def test_an_output_is_never_a_copy(result):
    with pytest.raises(ValueError, match="cannot write to this result"):
        kernel("unwound")(np.ones((2, 3)), np.ones((2, 3)), result)


@pytest.fixture
def checkout(tmp_path):
    ignored = shutil.ignore_patterns("shipped", "__pycache__")
    return shutil.copytree(Path(kernels.__file__).parent, tmp_path / "labrador", ignore=ignored)


def run_in(checkout, code):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=checkout.parent, capture_output=True, text=True)


def test_code_that_was_compiled_from_other_source_is_refused(checkout):
    assert run_in(checkout, "import labrador.model.phasors").returncode == 0
    (checkout / "model/phasors.c").write_text("")
    assert "run make install" in run_in(checkout, "import labrador.model.phasors").stderr


SNRS = """
import numpy as np
from labrador import kernels
{}
from labrador.model.waveform import Waveform
from tests import precessing
source = precessing.tilted_source()
parts = Waveform.named("IMRPhenomXPHM").harmonics([np.geomspace(20, 400, 9)] * 4, source)
print(*np.ravel(parts).view(float))
"""


def test_a_processor_without_avx2_gets_the_same_waveform():
    older = "built = kernels._built; kernels._built = lambda _: built('_kernels')"
    root = Path(__file__).parent
    first, second = (
        np.array(run_in(root, SNRS.format(x)).stdout.split(), float) for x in ("", older)
    )
    assert len(first) == 144
    np.testing.assert_allclose(first, second, atol=1e-7 * np.abs(first).max())
