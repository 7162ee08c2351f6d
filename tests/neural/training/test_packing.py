import zlib
from pathlib import Path

import numpy as np
import pytest

from labrador import storage
from labrador.errors import InputError
from labrador.neural.config import load_config
from labrador.neural.training.chunks import Rows
from labrador.neural.training.packing import pack, unpack
from labrador.neural.training.run import Run

CHUNK = "training-00000"


@pytest.mark.parametrize("shape", [(300, 7), (300,), (1, 7), (0, 7), (0,)])
def test_every_bit_comes_back(shape, rng):
    """Any pattern at all, so NaNs, infinities and subnormal numbers too."""
    bits = rng.integers(0, 2**32, shape, dtype=np.uint32)
    restored = unpack(pack({"a": bits.view(np.float32)}))["a"]
    assert restored.dtype == np.float32
    np.testing.assert_array_equal(restored.view(np.uint32), bits, strict=True)


def test_the_layout_is_the_documented_one():
    table = np.arange(24, dtype=np.uint8).view("<f4").reshape(3, 2)
    data = zlib.decompress(pack({"a": table})["a.deflated"].tobytes())
    assert list(data[:7]) == [0, 8, 16, 4, 12, 20, 1]


def test_double_precision_is_not_rounded_in_silence():
    with pytest.raises(TypeError):
        pack({"a": np.ones(3)})


def test_a_run_reads_both_layouts_and_names_a_damaged_chunk(rng, tmp_path):
    run = Run(load_config(Path("paper-low-mass")), tmp_path)
    shapes = (2000, 64), (2000, 11), (2000, 11), (2000,)
    rows, sizes = Rows(*(rng.standard_normal(shape, np.float32) for shape in shapes)), []
    for arrays in (rows.columns(), pack(rows.columns())):
        storage.write_arrays(run.path(CHUNK), "run", arrays)
        np.testing.assert_equal(run.rows(CHUNK).columns(), rows.columns())
        sizes.append(run.path(CHUNK).stat().st_size)
    assert sizes[1] < 0.86 * sizes[0]  # Which is 300 bytes a row, even for pure noise.

    damaged = bytearray(run.path(CHUNK).read_bytes())
    damaged[len(damaged) // 2] ^= 1
    run.path(CHUNK).write_bytes(damaged)
    with pytest.raises(InputError, match=f"{CHUNK}.safetensors is damaged"):
        run.rows(CHUNK)
