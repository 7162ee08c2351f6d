"""Checks that there is a signal, and that the prior holds it."""

from labrador.trust.check import Check

# For a Gaussian posterior, this much is near an edge that cuts off 1.6%.
EDGE_SHARE = 0.01
RAILING = 0.1  # The same at a least mass ratio that a model or the user has set.
_NEAR = "of the posterior lies within a quarter of its own width of"

NO_SIGNAL = Check(
    "no-signal",
    "untrusted",
    "The detection statistic is below {:g}",
    "Check `--gps`.",
    3.0,
)
SIGNAL_ELSEWHERE = Check(
    "signal-elsewhere",
    "untrusted",
    "Beside other doubts, a clear signal as loud lies over {:g} s from the GPS time",
    "Give the `--gps` that it names.",
    0.2,
)
# The sources too faint to hear add about one to a Bayes factor.
NOISE_AS_LIKELY = Check(
    "noise-as-likely",
    "warning",
    "There is a signal, but ln B is below {:g}",
    "The prior favours heavy, distant sources. Narrow `--chirp-mass-range`.",
    3.0,
)
MOSTLY_NOISE = Check(
    "mostly-noise",
    "untrusted",
    "Sources too faint to hear hold over {:.0%} of the posterior, and are left out",
    "Choose with `--chirp-mass-range`.",
    0.5,
)
PARTLY_NOISE = Check(
    "partly-noise",
    "warning",
    "Sources too faint to hear hold over {:.0%} of the posterior",
    "For the signal alone, choose with `--chirp-mass-range`.",
    0.02,
)
MARGINAL_SIGNAL = Check(
    "marginal-signal",
    "untrusted",
    "The signal was first taken for noise, and what was then left out may hold over {:.0%}",
    "Choose with `--chirp-mass-range`.",
    0.02,
)
RIVAL_SIGNAL = Check(
    "rival-signal",
    "untrusted",
    "A trigger that was not sampled promises an ln B within {:g} of the result's",
    "Choose with `--chirp-mass-range`.",
    4.0,
)
# It is what the search's unphysical freedom can gain from noise, in two detectors.
SEARCH_FITS_BETTER = Check(
    "search-fits-better",
    "untrusted",
    "The search's ln L is over {:g} above any draw's, and 2% of itself",
    "The source is outside the prior or the model.",
    12.0,
)
WIDENED_IN_CHIRP_MASS = Check(
    "widened-in-chirp-mass",
    "warning",
    "The posterior reached the default prior's highest chirp mass, so that was raised to 1000",
    "Compare its ln B only with those of the same prior.",
)
CUT_IN_CHIRP_MASS = Check(
    "cut-in-chirp-mass",
    "untrusted",
    f"Over {{:.0%}} {_NEAR} a default limit of chirp mass, or the end of what a method covers",
    "Widen `--chirp-mass-range`, or use `refined`.",
    EDGE_SHARE,
)
# A faint signal's posterior has a thin tail to any bound on q, which moves no quoted interval.
CUT_IN_MASS_RATIO = Check(
    "cut-in-mass-ratio",
    "untrusted",
    f"Over {{:.1%}} {_NEAR} the default least mass ratio, or over {RAILING:.0%} for a "
    "trained model",
    "Lower `--q-min`, or use the defaults of `refined`.",
    0.025,
)
CUT_IN_DISTANCE = Check(
    "cut-in-distance",
    "untrusted",
    f"Over {{:.0%}} {_NEAR} the default limit of distance",
    "Raise `--max-distance`.",
    EDGE_SHARE,
)
CUT_IN_TIME = Check(
    "cut-in-time",
    "untrusted",
    f"Over {{:.0%}} {_NEAR} an end of the prior's window of time",
    "Give a `--gps` nearer to the merger, or widen your own prior.",
    EDGE_SHARE,
)
CUT_BY_OWN_LIMIT = Check(
    "cut-by-own-limit",
    "warning",
    "The same, at your own `--chirp-mass-range`, `--q-min`, `--max-distance` or `--prior`",
    "Widen it, unless you meant to cut the posterior.",
)
