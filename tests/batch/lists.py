"""Lists of the signal that `labrador inject` writes by default."""

import json
from pathlib import Path

import h5py

STRAIN = {name: f"{name[0]}-{name}_SIMULATED-1399999976-32.hdf5" for name in ("H1", "L1")}
QUICK = {"waveform": "IMRPhenomXAS", "n_eff": 200}
QUICK_FLAGS = ["--waveform=IMRPhenomXAS", "--n-eff=200", "--no-plots"]


def write_list(names, path=Path("events.csv"), **columns):
    """Each further column maps some of the names to a cell."""
    files = ",".join(f"data/{file}" for file in STRAIN.values())
    lines = [",".join(["name,gps,strain_H1,strain_L1", *columns])]
    for name in names:
        cells = [column.get(name, "") for column in columns.values()]
        lines.append(",".join([f"{name},1400000000,{files}", *cells]))
    path.write_text("\n".join(lines) + "\n")
    return path


def statuses(path):
    return {row["name"]: row["status"] for row in json.loads(Path(path).read_text())["events"]}


def samples_in(folder):
    with h5py.File(Path(folder) / "samples.h5") as file:
        return {name: file[name][:].tobytes() for name in file}
