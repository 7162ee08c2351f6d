"""Checks of the fitted signal against the data."""

from labrador.trust.check import Check

EXCESS_CHANCE = 1e-9  # In each tile of time and frequency, of which a segment has about a million.

TIME_OFFSET = Check(
    "time-offset",
    "untrusted",
    "A detector's own fit, at a time that no position allows, gains over {:g} in 2 ln L",
    "Check the start time of each detector's strain.",
    20,
)
NEGATED = Check(
    "negated",
    "untrusted",
    "The Bayes factor for one detector's sign being reversed is above {:g}",
    "Check whether that strain was negated.",
    30,
)
INCOHERENT = Check(
    "incoherent",
    "untrusted",
    "A detector's own fit, at a possible time, gains over {:g} in 2 ln L",
    "Check its calibration, or leave it out.",
    TIME_OFFSET.threshold,
)
DEAF = Check(
    "deaf-detector",
    "untrusted",
    "The Bayes factor for one detector's data holding no signal is above {:g}",
    "Check the time of its strain, or leave it out.",
    200,  # A source in that detector's very null passes it too, and is that rare.
)
DEPARTURE = Check(
    "departure",
    "untrusted",
    "The residual along the fit, in bands of frequency, has a chance of under {:g} in noise",
    "The source may be eccentric or otherwise beyond the waveform, or the data distorted.",
    1e-4,
)
ECCENTRIC = Check(
    "eccentric",
    "untrusted",
    "The Bayes factor for an eccentric orbit is above {:g}",
    "Run `labrador infer` again with `--waveform SEOBNRv5EHM`.",
    20,
)
UNEXPLAINED_POWER = Check(
    "unexplained-power",
    "untrusted",
    "Bursts in the residual add over {:.0%} to the variance of a quoted parameter, or one near "
    "the merger is louder than the signal",
    "A glitch overlaps the signal. Pass cleaned data, raise `--minimum-frequency`, or leave that "
    "detector out.",
    0.1,  # The fit absorbs the part of a burst that does the harm, so the residual understates it.
)
HARMLESS_POWER = Check(
    "harmless-power",
    "warning",
    "The residual has a burst during the signal, which adds less",
    "None is needed.",
)
SIGNAL_INPAINTED = Check(
    "signal-inpainted",
    "untrusted",
    "Inpainting removed over {:.0%} of the squared SNR, and the distance is too large by as much",
    "Pass cleaned data, or leave that detector out.",
    0.05,
)
NOISE_ABOVE_CURVE = Check(
    "noise-above-curve",
    "untrusted",
    "Noise in excess of the curves adds over {:.0%} to the variance of a quoted parameter",
    "The curve is not that of these data. Drop `--asd` or `--psd`.",
    0.5,  # A 99% interval then misses 3.5% of the time.
)
NOISE_OFF_CURVE = Check(
    "noise-off-curve",
    "warning",
    "The power of a detector's noise is off its curve by a factor of over {:g}, to less effect",
    "Check the curve.",
    1.5,  # Drift alone stays below it.
)
MISSING_PHYSICS = Check(
    "missing-physics",
    "untrusted",
    "The Bayes factor for precession or higher modes that the waveform lacks is above {:g}",
    "Use the `--waveform` that it names.",
    1000,
)
SIGNS_OF_MISSING_PHYSICS = Check(
    "signs-of-missing-physics",
    "warning",
    "That Bayes factor is above {:g}",
    MISSING_PHYSICS.advice,
    20,
)
FURTHER_PRECESSION = Check(
    "further-precession",
    "untrusted",
    "The Bayes factor for precession that a precessing fit still leaves is above {:g}",
    "A better mode may be missing. Check with `nested`.",
    20,
)
