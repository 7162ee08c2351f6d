"""Checks of the strain and its noise curves, which are made before any signal is fitted."""

from labrador.trust.check import Check

# Which data were used.
GWOSC_VERSION = Check(
    "gwosc-version",
    "warning",
    "Another of the LVK's versions of the event has more detectors than the preferred or named one",
    "Name the version that you want, as `NAME-v3`.",
)
DETECTOR_UNUSABLE = Check(
    "detector-unusable",
    "warning",
    "GWOSC lists a detector that has no usable strain at the merger",
    "None: the other detectors are analysed.",
)
DETECTOR_NOT_MODELLED = Check(
    "detector-not-modelled",
    "warning",
    "The trained model leaves out a detector that has data",
    "Use `--method refined`, which takes them all.",
)
GAPS = Check(
    "data-gaps",
    "warning",
    "The strain has NaNs or a flat stretch, at which the data that are used end",
    "Give unbroken strain if the signal is longer than what is left.",
)
FLAGGED = Check(
    "data-flagged",
    "warning",
    "GWOSC flags a hardware injection in the segment, or data that fail `CBC_CAT1` or `CBC_CAT2`",
    "Compare a run without that detector.",
)
INPAINTED = Check(
    "inpainted",
    "warning",
    "A glitch or a gate was inpainted",
    "Look at the whitened data in the report.",
)

# The band.
BAND_SHORTFALL = Check(
    "band-shortfall",
    "warning",
    "The data or their noise curve end over {:g} Hz inside the chosen band",
    "Choose the band that the data have.",
    1.0,  # More than the spacing of any frequency grid.
)
SIGNAL_LONGER_THAN_DATA = Check(
    "signal-longer-than-data",
    "warning",
    "The signal enters the band before the data start, so the band starts higher",
    "Give more strain before the merger, of which up to 248 s are used.",
)
BAND_UNCALIBRATED = Check(
    "band-uncalibrated",
    "warning",
    "The chosen band starts below 10 Hz in LIGO or Virgo, 20 Hz in Virgo before O4, or 30 Hz in "
    "KAGRA",
    "Leave out `--minimum-frequency`, unless the data are simulated.",
)

# Filters.
BAND_LIMITED = Check(
    "band-limited",
    "warning",
    "The noise ends within the band at a sheer edge, where its power falls {:g}-fold in 1 Hz",
    "None, if it was simulated or cut in the frequency domain: the empty part is left out.",
    1000.0,
)
FILTER_ROLL_OFF = Check(
    "filter-roll-off",
    "untrusted",
    "The power of the noise rolls off, with no sheer edge, to under 1/{:g} of its continuum",
    "Give unfiltered strain.",
    5.0,  # Public strain reaches 2.
)
FILTER_SLOPE = Check(
    "filter-slope",
    "untrusted",
    "The amplitude of the noise is over {:g} times as large at 1.8 Hz as at 0.6 Hz",
    "Give strain that was not high-passed.",
    3.0,  # A filter of order n gives 2.7^n.
)
FILTER_ROUNDING = Check(
    "filter-rounding",
    "untrusted",
    "The ASD near 1 Hz is under {:g} of the strain's RMS, yet above what a simulation leaves",
    "Give strain that was not high-passed.",
    1e-12,
)
FILTER_HIDDEN = Check(
    "filter-hidden",
    "untrusted",
    "Towards 1 Hz the ASD sinks smoothly to under {:g} times that of the samples' rounding errors",
    "Give strain that was not high-passed, in double precision.",
    1.5,  # LIGO's strain of O3 has 4, in single precision.
)
FILTER_LOSS = Check(
    "filter-loss",
    "untrusted",
    "Band-limited or filtered strain has under {:g} of the power of its given noise curve",
    "Give unfiltered strain.",
    0.75,  # A gain of 0.87, and so a distance 15% too large.
)

# The noise.
CURVE_INCOMPLETE = Check(
    "curve-incomplete",
    "warning",
    "A given noise curve covers less than 20-896 Hz, or has values there that are not positive",
    "Give a whole curve, or none to have it estimated.",
)
CURVE_SHAPE = Check(
    "curve-shape",
    "warning",
    "At low frequencies the noise has under 1/{:g} of the power of its given curve",
    "Give the curve of this detector at this time, or none to have it estimated.",
    5.0,
)
CURVE_ROUGH = Check(
    "curve-rough",
    "warning",
    "The logarithm of a given PSD scatters by over {:g} from bin to bin",
    "Average more segments, or give no curve to have a smoothed one estimated.",
    0.3,
)
LOUD_SEGMENTS = Check(
    "loud-segments",
    "warning",
    "Segments with over {:g} times the usual whitened power were left out of the noise estimate",
    "None, unless they are most of the data.",
    1.3,  # A glitch of SNR 50 or so.
)
NOISE_DRIFT = Check(
    "noise-drift",
    "warning",
    "The power of the noise near the merger differs from its average by over a factor of {:g}",
    "None: the estimated PSD is scaled to it.",
    1.3,
)
