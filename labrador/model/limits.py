"""The ranges that the package covers. This module imports nothing heavy, so `--help` is quick."""

from typing import NamedTuple

# The Einstein Telescope's three, Cosmic Explorer and LIGO-India.
PLANNED_DETECTORS = ("E1", "E2", "E3", "C1", "A1")
DETECTORS = ("H1", "L1", "V1", "K1", *PLANNED_DETECTORS)
# Each also goes by its letter, if that is its own, and by bilby's name for it.
DETECTOR_NAMES = (
    {name: name for name in DETECTORS}
    | {name[0]: name for name in DETECTORS if name[0] != "E"}
    | {"ET1": "E1", "ET2": "E2", "ET3": "E3", "CE": "C1"}
)

BAND = (15.0, 1024.0)  # Hz: the paper's, and the default of every analysis.
WIDEST_BAND = (5.0, 4096.0)  # Hz: of any analysis.
LOWEST_TODAY = 10.0  # Hz. No detector that has run is calibrated below it.


class Ranges(NamedTuple):
    """The default limits of a prior."""

    chirp_mass: tuple[float, float]  # Detector-frame solar masses.
    mass_ratio_min: float
    distance_max: float  # Mpc.


PAPER_RANGES = Ranges((1.0, 120.0), 0.1, 15_000.0)  # The distance is cogwheel's.
# These hold every event of GWTC-5.0. The distance is a redshift of 20, before the first stars.
WIDE_RANGES = Ranges((1.0, 300.0), 0.02, 230_000.0)
# What any prior must keep to, in solar masses and Mpc.
CHIRP_MASS_MIN, CHIRP_MASS_MAX, MASS_RATIO_MIN, DISTANCE_MAX = 0.1, 1000.0, 0.01, 350_000.0

# The first is the default. The second is LAL's, and the others are astropy's.
COSMOLOGIES = (
    *("Planck15", "Planck15_LAL", "Planck13", "Planck18"),
    *("WMAP1", "WMAP3", "WMAP5", "WMAP7", "WMAP9"),
)

# Solar masses.
NEUTRON_STAR_MAX = 3.0  # As in the LVK's public alerts.
ANY_MASS = 1000.0  # In place of that, it lets every body have tides.
TIDAL_CHIRP_MASS_MAX = 5.0  # No heavier binary holds a neutron star that shows tides.
