import os
import subprocess
import sys

from labrador.runtime import allocated_cores


def test_code_compiles_where_no_cache_folder_can_be_made(tmp_path):
    """Files in the folders' places stop even root, as a read-only install would."""
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    (tmp_path / "script.py").write_text(
        "from labrador.runtime import compiled\n"
        "@compiled\n"
        "def double(x):\n"
        "    return 2 * x\n"
        "print(double(21))\n"
    )
    environment = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    environment.pop("NUMBA_CACHE_DIR", None)
    output = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, env=environment)
    assert output.strip() == b"42"


def test_cores_follow_the_allocation(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    for granted, expected in (("4", 4), ("64", 16), ("", 16), ("0", 16)):
        monkeypatch.setenv("OMP_NUM_THREADS", granted)
        assert allocated_cores() == expected
