"""Compile labrador's kernels while an image is built, by running each path that calls one.

An image's root is read-only when it runs, so whatever is left out here is compiled in every run.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import labrador
from labrador import runtime
from labrador.model.approximants import APPROXIMANTS

_GPS = 1_400_000_000.0
_SKY = (1.0, 0.5)


def _event(folder: Path, chirp_mass: float) -> dict[str, Any]:
    """A simulated one, as arguments of `labrador.infer`."""
    from labrador.cli.main import run

    words = [f"--chirp-mass={chirp_mass}", f"--gps={_GPS}", f"--ra={_SKY[0]}", f"--dec={_SKY[1]}"]
    if status := run(["inject", *words, "--duration=32", f"--out={folder}"]):
        sys.exit(status)
    return {
        "gps": _GPS,
        "strain": {name: next(folder.glob(f"*{name}_*.hdf5")) for name in ("H1", "L1")},
        "asd": {name: folder / f"{name}-asd.txt" for name in ("H1", "L1")},
    }


def _infer(folder: Path) -> None:
    from labrador.neural.model.bundle import PAPER_MODELS, is_shipped

    heavy, light = _event(folder / "heavy", 25), _event(folder / "light", 2.5)
    runs: list[dict[str, Any]] = [
        heavy | {"waveform": name, "sky": _SKY} for name in ("IMRPhenomXAS", "IMRPhenomXPHM")
    ]
    for approximant in APPROXIMANTS:
        waveform = {"waveform": approximant.name}
        if not approximant.stand_in:  # Such a model is slow, and calls its stand-in's kernels.
            runs.append(heavy | waveform)
        if approximant.tidal_name:
            runs.append(light | waveform | {"tides": True, "chirp_mass": 2.5})
    learnt = {"method": "reweighted", "max_draws": 2000}
    runs += [heavy | learnt, light | learnt]
    for name, event in zip(PAPER_MODELS, (light, heavy), strict=True):
        runs += [event | learnt | {"model": name}] * is_shipped(name)
    for index, arguments in enumerate(runs):
        labrador.infer(**arguments, n_eff=200, seed=0, out=folder / f"result-{index}", plots=False)


def _simulate() -> None:
    """As the hundreds of jobs of a training set do."""
    from labrador.neural.model.bundle import shipped_models
    from labrador.neural.training.chunks import Chunk, simulate_chunk

    for model in shipped_models():
        chunk = Chunk(validation=False, index=0, start=0, stop=16)
        simulate_chunk(model.representation, model.compression, chunk, lambda *_: None)


def main() -> None:
    if not runtime.runs_portable_code():
        print("This processor has no AVX2, so the image will compile as it runs.", file=sys.stderr)
        return
    assert "numba" not in sys.modules
    runtime.compile_portably(runtime.precompiled_folder())
    with tempfile.TemporaryDirectory() as folder:
        _infer(Path(folder))
    _simulate()


if __name__ == "__main__":
    main()
