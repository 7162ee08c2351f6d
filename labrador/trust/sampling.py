"""Checks that the samples are those of the stated likelihood and prior."""

from labrador.trust.check import Check

FEW_SAMPLES = Check(
    "few-samples",
    "untrusted",
    "The effective sample size is short of `--n-eff`",
    "Raise `--max-draws`, or lower `--n-eff`.",
)
HEAVY_TAIL = Check(
    "heavy-tail",
    "warning",
    "The weights' Pareto k is above {:g}, and one draw holds over 1% of the weight",
    "Raise `--n-eff`.",
    0.7,
)
NARROW_MODES = Check(
    "narrow-modes",
    "untrusted",
    "At `--max-draws`, the draws have such a tail and are under {:.0%} efficient",
    "Raise `--max-draws`.",
    0.1,  # A quarter of the usual efficiency.
)
UNCOVERED_FITS = Check(
    "uncovered-fits",
    "untrusted",
    "At `--max-draws`, one more draw at a good fit would hold over {:.0%} of the weight",
    "Raise `--max-draws`.",
    0.02,
)
WIDER_IN_TIME = Check(
    "wider-in-time",
    "untrusted",
    "Over 1% of the posterior is at an end of the span of time that was sampled",
    "Give a `--gps` nearer to the merger.",
)
INEXACT_LIKELIHOOD = Check(
    "inexact-likelihood",
    "untrusted",
    "The fast ln L of a checked draw is off by over {:g}, or by over 0.5 for `nested`",
    "Please report it.",
    0.05,  # It moves a weight by 5%.
)
MANY_FAILED_WAVEFORMS = Check(
    "many-failed-waveforms",
    "untrusted",
    "The model could not make over {:.0%} of the waveforms",
    "Narrow the prior, with `--max-spin` say.",
    0.05,
)
FAILED_WAVEFORMS = Check(
    "failed-waveforms",
    "warning",
    "The model could not make over {:.1%} of the waveforms",
    MANY_FAILED_WAVEFORMS.advice,
    0.005,
)

NESTED_STOPPED = Check(
    "nested-stopped",
    "untrusted",
    "`nested` stopped at `--max-draws`",
    "Raise it, and the same command resumes.",
)
NESTED_LEFT_OUT = Check(
    "nested-left-out",
    "untrusted",
    "`nested` had no calls left for a region that its posterior reaches, or that has a trigger "
    "which could matter",
    "Raise `--max-draws`, and the same command resumes.",
)
NESTED_RANGE = Check(
    "nested-range",
    "warning",
    "`nested` left out only regions that have no such posterior or trigger",
    "None is needed.",
)

UNTRAINED_SNR = Check(
    "untrained-snr",
    "untrusted",
    "For `amortized`, the SNR is outside the model's trained range",
    "Use `refined`.",
)
UNTRAINED_SNR_WEIGHTED = Check(
    "untrained-snr-weighted",
    "warning",
    "For `reweighted`, the SNR is outside the model's trained range",
    "Use `refined` if the draws are inefficient.",
)
BEYOND_MODEL_DISTANCE = Check(
    "beyond-model-distance",
    "untrusted",
    "Over {:.0%} of the draws of one of the paper's models are near its farthest distance",
    "Use `refined`, or the default models.",
    0.05,
)
FEW_WITHIN_PRIOR = Check(
    "few-within-prior",
    "untrusted",
    "For `amortized`, under {:.0%} of the draws lie within the prior",
    "Use `refined`.",
    0.2,
)
AMORTIZED_SHIFT = Check(
    "amortized-shift",
    "untrusted",
    "Importance weights would move a CDF of `amortized` by over {:g}, with twice its error",
    "Use `refined`.",
    0.1,
)
