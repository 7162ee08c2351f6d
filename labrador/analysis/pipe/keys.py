"""What becomes of each key of bilby_pipe 1.10, and of some that its earlier releases had."""

from typing import NamedTuple

from labrador.model.calibration import N_NODES

# These set the analysis. Each has bilby_pipe's default, which holds if a file leaves it out.
HONOURED = {
    "trigger-time": None,
    "detectors": None,
    "data-dict": None,
    "channel-dict": None,
    "psd-dict": None,
    "duration": "4",
    "sampling-frequency": "4096",
    "minimum-frequency": "20",
    "maximum-frequency": None,
    "calibration-model": None,
    "calibration-correction-type": None,
    "spline-calibration-envelope-dict": None,
    "waveform-approximant": "IMRPhenomPv2",
    "frequency-domain-source-model": "lal_binary_black_hole",
    "reference-frequency": "20",
    "waveform-arguments-dict": None,
    "mode-array": None,
    "pn-spin-order": "-1",
    "pn-tidal-order": "-1",
    "pn-phase-order": "-1",
    "default-prior": "BBHPriorDict",
    "prior-file": None,
    "prior-dict": None,
    "deltaT": "0.2",
    "cosmology": "Planck15",
    "sampling-seed": None,
}

# These are unused, but are refused where their values would matter. Each has its default.
OF_ESTIMATED_NOISE = {
    "psd-length": "32",
    "psd-maximum-duration": "1024",
    "psd-fractional-overlap": "0.5",
    "psd-method": "median",
    "psd-start-time": None,
    "psd-auto-gating-configuration": None,
}
CONDITIONAL = OF_ESTIMATED_NOISE | {
    "post-trigger-duration": "2",
    "tukey-roll-off": "0.4",
    "time-reference": "geocent",
    "spline-calibration-nodes": str(N_NODES),
    "spline-calibration-amplitude-uncertainty-dict": None,
    "spline-calibration-phase-uncertainty-dict": None,
}


class Only(NamedTuple):
    """The values of a key that leave the posterior as labrador has it, and why no other will do."""

    values: tuple[str | None, ...]  # bilby_pipe's default is the first.
    reason: str


def _only(keys: str, reason: str, *values: str | None) -> dict[str, Only]:
    return dict.fromkeys(keys.split(), Only(values or (None,), reason))


_SIMULATED = "make simulated data with labrador inject"
_OWN_CODE = "labrador cannot run other code in bilby_pipe's place"
# The last three approximate the first.
_LIKELIHOODS = [
    f"{kind}GravitationalWaveTransient" for kind in ("", "ROQ", "MB", "RelativeBinning")
]
_GENERATORS = [f"{kind}WaveformGenerator" for kind in ("LALCBC", "", "GWSignal")]

REFUSED_UNLESS = {
    **_only("injection gaussian-noise zero-noise", _SIMULATED, "False"),
    **_only("injection-dict injection-file", _SIMULATED),
    **_only("n-simulation", _SIMULATED, "0"),
    **_only("gps-file gps-tuple", "list the times of the mergers for --events"),
    **_only("timeslide-file timeslide-dict", "labrador makes no time slides"),
    **_only("fetch-open-data-kwargs", "download those data, and name them in data-dict"),
    **_only("segment-auto-gating-configuration", "labrador inpaints the glitches that it finds"),
    **_only("calibration-lookup-table", "labrador takes calibration errors only as envelopes"),
    **_only("pn-amplitude-order", "in bilby it also moves the start of the waveform", "0"),
    **_only("reweighting-configuration", "give the settings that it reweights to"),
    **_only(
        "convert-to-flat-in-component-mass", "give a prior that is uniform in components", "False"
    ),
    **_only("likelihood-type", "labrador has only the usual likelihood", *_LIKELIHOODS),
    **_only("waveform-generator", _OWN_CODE, *_GENERATORS),
    **_only(
        "conversion-function",
        _OWN_CODE,
        None,
        "convert_to_lal_binary_black_hole_parameters",
        "convert_to_lal_binary_neutron_star_parameters",
    ),
    **_only(
        """waveform-generator-constructor-dict main-input-class generation-input-class
        generation-executable-parser analysis-executable analysis-executable-parser
        analysis-input-class""",
        _OWN_CODE,
    ),
}

_SCHEDULER = """accounting accounting-user additional-transfer-paths conda-env condor-job-priority
container desired-sites disable-hdf5-locking email environment-variables generation-pool getenv
htcondor-strict-cpu-request local local-generation local-plot log-directory notification online-pe
osg periodic-restart-time queue request-cpus request-disk request-memory request-memory-generation
scheduler scheduler-analysis-time scheduler-args scheduler-env scheduler-module scitoken-issuer
singularity-image submit transfer-files"""
# With the ways to reach the same posterior sooner.
_SAMPLER = """calibration-marginalization calibration-prior-boundary catch-waveform-errors
distance-marginalization distance-marginalization-lookup-table enforce-signal-duration epsilon
extra-likelihood-kwargs fiducial-parameters jitter-time n-parallel number-of-response-curves
phase-marginalization reference-frame reweight-nested-samples roq-folder roq-linear-matrix
roq-quadratic-matrix roq-scale-factor roq-weight-format roq-weights sampler sampler-kwargs
time-marginalization update-fiducial-parameters"""
_OUTPUT = """coherence-test create-plots create-summary existing-dir final-result
final-result-nsamples generation-function label outdir overwrite-outdir plot-calibration plot-corner
plot-data plot-format plot-injection plot-marginal plot-skymap plot-spectrogram plot-trace
plot-waveform postprocessing-arguments postprocessing-executable result-format
single-postprocessing-arguments single-postprocessing-executable summarypages-arguments verbose
webdir"""
_FINDING_DATA = """allow-tape data-find-url data-find-urltype data-format frame-type-dict
ignore-gwpy-data-quality-check resampling-method"""
# They do nothing without a key that is refused.
_OF_INJECTIONS = """generation-seed injection-frequency-domain-source-model injection-numbers
injection-waveform-approximant injection-waveform-arguments injection-waveform-generator
injection-waveform-generator-constructor-dict numerical-relativity-file"""

UNUSED = frozenset(f"{_SCHEDULER} {_SAMPLER} {_OUTPUT} {_FINDING_DATA} {_OF_INJECTIONS}".split())

KNOWN = frozenset({*HONOURED, *CONDITIONAL, *REFUSED_UNLESS, *UNUSED})
