"""Every real event in LABRADOR_TEST_DATA, as the arguments of `labrador.infer`."""

import csv

EVENT_DATA = """GW170608 GW170814 GW170823 GW190503_185404 GW190512_180714 GW190521_074359
GW190620_030421 GW190719_215514 GW190720_000836 GW191109_010717 GW191204_171526 GW191222_033537"""
# The GPS time, and a pattern for the files in which {} stands for the detector.
STRAIN = {
    "GW150914": (1126259462.4, "strain/GW150914/*-{}_*.hdf5"),
    "GW151226": (1135136350.6, "strain/GW151226/*-{}_*.hdf5"),
    "GW170729": (1185389807.3, "cases/GW170729/*-{}_*.hdf5"),
    "GW190412": (1239082262.2, "cases/GW190412/{}_8s.hdf5"),
    "GW190521": (1242442967.4, "strain/GW190521/{}_*.hdf5"),
    "GW200311_115853": (1267963151.3, "strain/GW200311_115853/*-{}_*_4KHZ_*.hdf5"),
    "GW200322_091133": (1268903511.3, "strain/GW200322_091133/*-{}_*.hdf5"),
    "GW250114_082203": (1420878141.2, "strain/GW250114_082203/*_{}.gwf"),
}
NAMES = sorted([*EVENT_DATA.split(), *STRAIN])


# These have GWOSC's own strain too, which `NAMES` leaves out.
CASES = {
    "GW170814": (1186741861.5, "cases/GW170814/*-{}_*.hdf5"),
    "GW230529_181500": (1369419318.7, "cases/GW230529/*-{}_*.hdf5"),
}
CATALOGUED = "mass_1_source", "mass_2_source", "chirp_mass_source", "chi_eff", "luminosity_distance"


def data_of(name, folder):
    if name in EVENT_DATA.split():
        return {"event_data": folder / f"event_data/{name}.npz"}
    return strain_of(name, folder)


def medians_outside(result, name, folder):
    """The parameters whose median in GWOSC's table is outside the result's 90% interval."""
    with (folder / "catalog/gwtc4p0_cumulative.csv").open() as file:
        (row,) = (row for row in csv.DictReader(file) if row["name"] == name)
    intervals = {key: result.quantiles(key, (0.05, 0.95)) for key in CATALOGUED}
    return [key for key, (low, high) in intervals.items() if not low < float(row[key]) < high]


def strain_of(name, folder):
    gps, pattern = (STRAIN | CASES)[name]
    strain = {d: path for d in ("H1", "L1", "V1") for path in folder.glob(pattern.format(d))}
    data = {"gps": gps, "strain": strain}
    if name == "GW190412":  # Its 8 s are too few to estimate the noise from.
        data["psd"] = {d: folder / f"released/GW190412_{d}_psd.dat" for d in strain}
    return data


def two_modes(folder):
    """A simulated signal with 31% of its posterior above chirp mass 19.5, and a ln B of 35.08."""
    case = folder / "cases/two-modes"
    return {
        "gps": 1385000056,
        "strain": {d: case / f"{d}.hdf5" for d in ("H1", "L1")},
        "asd": {d: case / f"{d}-asd.npy" for d in ("H1", "L1")},
    }
