"""The ranges that the package covers. This module imports nothing, so that `--help` is quick."""

DETECTORS = ("H1", "L1", "V1", "K1")
BAND = (15.0, 1024.0)  # Hz: the paper's, and the default of every analysis.

# Detector-frame solar masses.
CHIRP_MASS_RANGE = (1.0, 120.0)  # Of the trigger search, and the default of the prior.
TIDAL_CHIRP_MASS_MAX = 5.0  # No heavier binary holds a neutron star that shows tides.

DISTANCE_MAX = 15_000.0  # Mpc: the default of the prior, as in cogwheel.
