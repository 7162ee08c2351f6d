"""Posteriors that owe nothing to the runs that they check. They take hours, so they are stored.

`python -m benchmarks.references NAME...` makes these again, and a nested run resumes if stopped.

| NAME | The data | Sampled by |
|---|---|---|
| `slices-N`, `nested-N` | Number N of `wide_population` | `tests.exhaustive`, or `nested` |
| `minor-SEED-N` | Number N of that seed of `precessing_population` | `tests.exhaustive` |
| `prior-NAME` | `tests.priors.files`, under that file | `nested` |
"""

import json
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from unittest import mock

import numpy as np
from cogwheel.likelihood.marginalization.base import BaseCoherentScoreHM
from nautilus.neural import NeuralNetworkEmulator
from scipy.signal import find_peaks
from threadpoolctl import threadpool_limits

import labrador
from labrador.analysis.result import standard_parameters
from labrador.analysis.solution import Solution
from labrador.weights import normalized
from tests import precessing_population, wide_population
from tests.exhaustive import exhaustive
from tests.lal_signals import GPS
from tests.priors.files import observed, prior_files

STORED = Path(__file__).parent / "stored"
SEED = 32  # Of `wide_population`. The sampler was tuned on others.
N_EFF = 5000
LEVELS = np.arange(1, 50) / 50
PARAMETERS = """chirp_mass mass_ratio a_1 a_2 tilt_1 tilt_2 phi_12 phi_jl chi_1 chi_2 chi_eff chi_p
luminosity_distance theta_jn ra dec psi phase geocent_time""".split()  # noqa: SIM905
# Modes are looked for in each of these alone, and in the logarithm of the first three.
MODAL = "chirp_mass mass_ratio luminosity_distance chi_eff chi_p theta_jn ra dec geocent_time"
DIP, LEAST_MODE = 2.5, 0.03  # The factor by which the density falls between modes; and a share.
CELL_SIZE = 100  # Effective samples, so that the density is known to 10%.


def _quantiles(values, weight, levels):
    return np.quantile(values, levels, weights=weight, method="inverted_cdf")


def _modes(values, weight, is_logarithmic):
    """The ends and the share of each. Its density is that of cells of equal weight."""
    n_edges = int(np.clip(1 / (weight @ weight) / CELL_SIZE, 2, 100))
    edges = _quantiles(values, weight, np.linspace(0, 1, n_edges).clip(1e-4, 1 - 1e-4))
    widths = np.diff(np.log(edges) if is_logarithmic else edges)
    dips = find_peaks(np.log(widths + 1e-12), prominence=np.log(DIP))[0]
    cuts = [-1e9, *((edges[dips] + edges[dips + 1]) / 2).tolist(), 1e9]
    modes = [[a, b, float(weight @ ((values > a) & (values <= b)))] for a, b in pairwise(cuts)]
    return [mode for mode in modes if mode[2] >= LEAST_MODE and len(dips)]


def _columns(samples, gps):
    """Those that are not fixed, with the time from `gps`."""
    columns = {name: samples[name] for name in PARAMETERS if name in samples}
    columns["geocent_time"] = columns["geocent_time"] - gps
    return {name: values for name, values in columns.items() if np.ptp(values) > 1e-5}


def described(samples, log_bayes_factor, gps=GPS, levels=None):
    """By default, finely enough to be the first argument of `gap`."""
    levels = (np.arange(1000) + 0.5) / 1000 if levels is None else levels
    weight, columns = samples["weight"], _columns(samples, gps)
    return {
        "log_bayes_factor": log_bayes_factor,
        "n_eff": float(weight.sum() ** 2 / (weight @ weight)),
        "quantiles": {k: _quantiles(x, weight, levels).tolist() for k, x in columns.items()},
        "modes": {
            name: modes
            for number, name in enumerate(MODAL.split())
            if name in columns and (modes := _modes(columns[name], weight, number < 3))
        },
    }


@dataclass(frozen=True)
class Gap:
    cdf: float  # The largest difference of any parameter's.
    cdf_of: str
    mode: float  # The least that a mode of the reference is given, as a share of its weight.
    mode_of: str
    log_bayes_factor: float

    @property
    def has_every_mode(self):
        return self.cdf <= 0.09 and self.mode >= 0.5


def gap(posterior, reference):
    def cdf(name, values):
        own = posterior["quantiles"][name]
        return np.searchsorted(own, values) / len(own)

    cdfs = [(np.abs(cdf(k, x) - LEVELS).max(), k) for k, x in reference["quantiles"].items()]
    modes = [
        (np.ptp(cdf(name, ends)) / share, name)
        for name, found in reference["modes"].items()
        for *ends, share in found
    ]
    (most, first), (least, second) = max(cdfs), min([(1.0, ""), *modes])
    evidence = posterior["log_bayes_factor"] - reference["log_bayes_factor"]
    return Gap(round(float(most), 3), first, round(float(least), 2), second, round(evidence, 2))


def stored(name):
    path = STORED / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else None


def with_prior_file(name, folder):
    """The arguments of `labrador.infer`."""
    data, truth = observed()
    folder.mkdir(parents=True, exist_ok=True)
    (path := folder / f"{name}.prior").write_text(prior_files(truth)[name])
    return data | {"prior": path, "n_eff": N_EFF}


def problem_of(arguments):
    """The conditioned data and the waveform with which `labrador.infer` ends."""
    with mock.patch.object(Solution, "result", autospec=True, side_effect=Solution.result) as spy:
        labrador.infer(**arguments, n_eff=100, seed=0)
    return spy.call_args.args[0].problem


@threadpool_limits.wrap(1)
def _from_slices(problem):
    weighted, excess = exhaustive(problem)
    gps, frequency = problem.event.gps, problem.waveform.reference_frequency
    samples = standard_parameters(weighted.source, gps, frequency)
    samples["weight"] = normalized(weighted.log_weight)
    return {"excess": excess} | described(samples, weighted.log_bayes_factor, gps, LEVELS)


@contextmanager
def _economy():
    """`nested` has its libraries' defaults, which take over an hour for a precessing signal. Here
    nautilus trains less, and cogwheel's integral is noisier: that costs efficiency alone."""
    train, start = NeuralNetworkEmulator.train, BaseCoherentScoreHM.__init__

    def briefly(x, y, **_):
        return train(x, y, n_networks=2, neural_network_kwargs={"max_iter": 10**6 // len(x) + 10})

    def coarsely(self, **arguments):
        start(self, **arguments | {"log2n_qmc": 9, "min_n_effective": 20, "nphi": 64})

    with (
        mock.patch.object(NeuralNetworkEmulator, "train", briefly),
        mock.patch.object(BaseCoherentScoreHM, "__init__", coarsely),
    ):
        yield


@_economy()
def _from_nested(arguments, out):
    result = labrador.infer(**arguments | {"n_eff": N_EFF}, method="nested", out=out, plots=False)
    own = {key: result.summary[key] for key in ("trusted", "warnings", "n_draws")}
    return own | described(result.samples, result.summary["log_bayes_factor"], levels=LEVELS)


def make(name):
    started, (kind, _, case) = time.process_time(), name.partition("-")
    folder = Path("build/references", name)
    if kind == "prior":
        row = _from_nested(with_prior_file(case, folder), folder / "run")
    elif kind == "minor":
        row = _from_slices(precessing_population.injection([], *map(int, case.split("-")))[2])
    else:
        data = wide_population.injection(SEED, int(case))[0]
        row = _from_nested(data, folder) if kind == "nested" else _from_slices(problem_of(data))
    rounded = json.loads(json.dumps(row), parse_float=lambda text: float(f"{float(text):.6g}"))
    (STORED / f"{name}.json").write_text(json.dumps(rounded, separators=(",", ":")) + "\n")
    print(name, f"{time.process_time() - started:.0f} s, n_eff {row['n_eff']:.0f}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        make(name)
