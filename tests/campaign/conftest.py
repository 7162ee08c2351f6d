import csv

import h5py
import pytest

POPULATION = """\
mass_1_source = PowerLaw(alpha=-2, minimum=20, maximum=50)
mass_ratio = Uniform(0.5, 1)
redshift = PowerLaw(alpha=2, minimum=0, maximum=0.8)
chi_1 = Uniform(-0.5, 0.5)
chi_2 = Uniform(-0.5, 0.5)
"""


@pytest.fixture(scope="session")
def prior_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("population") / "population.prior"
    path.write_text(POPULATION)
    return path


@pytest.fixture(scope="session")
def read():
    """A campaign's table or its selection.h5."""

    def reader(path):
        if path.suffix == ".csv":
            return list(csv.DictReader(path.read_text().splitlines()))
        with h5py.File(path) as file:
            return {name: item[()] for name, item in file.items()}

    return reader
