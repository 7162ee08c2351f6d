"""A user's own prior, in the parameters that it names and through bilby's conversions.

That is slower than the coordinates in `priors`, and shares nothing with them but the table.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from bilby.gw import conversion
from scipy.stats import qmc

from labrador.arrays import Array
from labrador.likelihood.cogwheel import bridge
from labrador.likelihood.cogwheel.marginalized import Marginalized
from labrador.likelihood.cogwheel.region import Region
from labrador.likelihood.cogwheel.viewing import AZIMUTHS, viewed
from labrador.model.cosmology import luminosity_distance, redshift
from labrador.model.detectors import sidereal_angle
from labrador.model.marginal import Marginal
from labrador.model.prior import ANGLES
from labrador.model.source import EXTRINSIC, Source, Viewed, effective_spin, make_binary
from labrador.model.spins import SpinAngles, precession_spin
from labrador.priors.table import DEFORMABILITIES, MASS_SCALES, MASSES, Entry, PriorTable
from labrador.sampler.problem import Problem

Sample = dict[str, Array]

_CELLS = 16_384
_DRAWS, _FEWEST_ALLOWED = 2**19, 400  # On which the constraints' share of the prior is measured.
_ROUNDING = 1e-10  # Keeps a spin below one, and its azimuth defined.
_PERIODS = {name: high for name, (low, high) in ANGLES.items() if not low}
_PLACING = "cos_theta_jn", "ra", "sin_dec", "psi", "phase", "time", "luminosity_distance"
# cogwheel's integral is reweighted to priors that hold this share of the draws, roughly.
_LEAST_EFFICIENCY = 0.1
_TYPICAL_TIME = 0.05  # Seconds: the width of a posterior.


def _marginal(entry: Entry, function: Callable[[Array], Array]) -> Marginal:
    """Of a monotonic `function` of its parameter."""
    gaps = len(entry.values) - 1
    places = np.linspace(0, gaps, gaps * (_CELLS // gaps + 1) + 1)
    edges = np.interp(places, np.arange(gaps + 1), entry.values)
    density = np.interp((edges[1:] + edges[:-1]) / 2, entry.values, entry.densities)
    return Marginal.of(function(edges), density * np.diff(edges))


def _with_masses(sample: Sample) -> Sample:
    """All of them, from any two."""
    if sample.keys() >= {"chirp_mass", "mass_2"}:
        # In real numbers, bilby's root of the cubic is NaN for unequal masses.
        inverse = conversion.mass_2_and_chirp_mass_to_mass_ratio
        sample = sample | {"mass_ratio": inverse(sample["mass_2"] + 0j, sample["chirp_mass"]).real}
    return dict(conversion.generate_mass_parameters(conversion.generate_component_masses(sample)))


def _with_spins(sample: Sample) -> Sample:
    """With their aligned parts, and the sizes of the rest."""
    for body in "12":
        size = np.zeros(len(sample["mass_ratio"]))
        if f"a_{body}" in sample:
            magnitude, cosine = sample[f"a_{body}"], sample[f"cos_tilt_{body}"]
            sample[f"chi_{body}"], size = magnitude * cosine, magnitude * np.sqrt(1 - cosine**2)
        sample[f"chi_{body}"] = sample[f"chi_{body}"] * (1 - 2 * _ROUNDING)
        sample[f"size_{body}"] = size * (1 - 2 * _ROUNDING) + _ROUNDING
    return sample | {
        "chi_eff": effective_spin(sample["mass_ratio"], sample["chi_1"], sample["chi_2"]),
        "chi_p": precession_spin(sample["mass_ratio"], sample["size_1"], sample["size_2"]),
    }


def _with_tides(sample: Sample) -> Sample:
    if "lambda_tilde" in sample:
        both = conversion.lambda_tilde_delta_lambda_tilde_to_lambda_1_lambda_2(
            sample["lambda_tilde"], sample["delta_lambda_tilde"], sample["mass_1"], sample["mass_2"]
        )
        return sample | dict(zip(DEFORMABILITIES, both, strict=True))
    return dict(conversion.generate_tidal_parameters(sample)) if "lambda_1" in sample else sample


class OwnPrior:
    """Polar angles are held as the cosine or sine that is usually uniform, and times as offsets."""

    def __init__(self, problem: Problem):
        prior = problem.prior
        self.table: PriorTable = prior.table  # type: ignore[attr-defined]
        self.cosmology = prior.cosmology
        self.free = {name: Marginal.uniform(*ends) for name, ends in ANGLES.items()}
        self.free["time"] = Marginal.uniform(-prior.time_window, prior.time_window)
        distances = prior.distance_max * np.linspace(0, 1, _CELLS) ** 3
        volumes = np.diff(distances**3) * prior.dilution((distances[1:] + distances[:-1]) / 2)
        self.free["luminosity_distance"] = Marginal.of(distances, volumes)
        for body in "12":
            if self.table.among(f"a_{body}"):
                self.free[f"cos_tilt_{body}"] = Marginal.uniform(-1, 1)

        self.fixed = {"ra": prior.sky[0], "sin_dec": np.sin(prior.sky[1])} if prior.sky else {}
        variables: dict[str, tuple[str, Callable[[Array], Array]]] = {
            **{name: (f"cos_{name}", np.cos) for name in ("tilt_1", "tilt_2", "theta_jn")},
            "dec": ("sin_dec", np.sin),
            "redshift": (
                "luminosity_distance",
                partial(luminosity_distance, cosmology=self.cosmology),
            ),
            "geocent_time": ("time", lambda time: time - problem.event.gps),
        }
        for name, entry in self.table.parameters.items():
            variable, function = variables.get(name, (name, np.asarray))
            if entry.is_fixed:
                self.fixed[variable] = float(function(np.array(entry.values))[0])
            else:
                self.free[variable] = _marginal(entry, function)
        if AZIMUTHS[0] not in problem.waveform.shaping_angles:
            self.fixed |= dict.fromkeys(AZIMUTHS, 0.0)
        self.free = {name: item for name, item in self.free.items() if name not in self.fixed}
        if not self.free:
            raise self.table.refusal("chirp_mass", "and all else is fixed: use --method refined")
        self.log_allowed = self._log_allowed(prior.chirp_mass_range)

    def _log_allowed(self, chirp_mass_range: tuple[float, float]) -> float:
        """Of the share of the prior that its constraints leave."""
        cube = qmc.Sobol(len(self.free), seed=0).random(_DRAWS)
        weight = np.exp(self.at(dict(zip(self.free, cube.T, strict=True)), chirp_mass_range, {})[1])
        if not weight.sum() ** 2 > _FEWEST_ALLOWED * (weight @ weight):
            reason = "is constrained to too little of the prior for --method nested"
            raise self.table.refusal(" or ".join(self.table.constraints), reason)
        return float(np.log(weight.mean()))

    def at(
        self, levels: Sample, chirp_mass_range: tuple[float, float], limits: Mapping[str, Any]
    ) -> tuple[Sample, Array]:
        """Every parameter that follows from the `levels`, and the prior's log density in those.

        A level is a quantile. But a mass, and whatever has `limits`, is spread evenly within them.
        """
        log_density = np.zeros(len(next(iter(levels.values()))))
        sample = {name: log_density + value for name, value in self.fixed.items()}
        sample |= {name: self.free[name].quantile(level) for name, level in levels.items()}
        scale, other = self.table.among(*MASSES)
        with np.errstate(all="ignore"):
            ends = [{"chirp_mass": log_density + end} for end in chirp_mass_range]
            if scale != "chirp_mass":
                ends = [_with_masses(end | {other: sample[other]}) for end in ends]
            for name, span in {scale: [end[scale] for end in ends], **limits}.items():
                if name in levels:
                    # The cube root gives room to the light and the near, which the priors do not.
                    marginal, power = self.free[name], 1 if name == "time" else 3
                    low, high = np.clip(span, marginal.low, marginal.high) ** (1 / power)
                    root = low + (high - low) * levels[name]
                    sample[name] = root**power
                    log_density += marginal.log_density(sample[name])
                    log_density += np.log(power * root ** (power - 1) * (high - low))
            sample = _with_tides(_with_spins(_with_masses(sample)))
        is_allowed = self.allows(sample, {"chirp_mass": chirp_mass_range})
        return sample, np.where(is_allowed & np.isfinite(log_density), log_density, -np.inf)

    def allows(self, sample: Sample, limits: Mapping[str, Any]) -> Array:
        """By these `limits`, and by the constraints on whatever follows from `sample`."""
        if "luminosity_distance" in sample:
            z = redshift(sample["luminosity_distance"], self.cosmology)
            sample = sample | {f"{name}_source": sample[name] / (1 + z) for name in MASS_SCALES}
            sample["redshift"] = z
        physical = dict.fromkeys(DEFORMABILITIES, (0, np.inf)) | {"mass_ratio": (0, 1)}
        bounds = [*physical.items(), *self.table.constraints.items(), *limits.items()]
        met = [(sample[k] >= low) & (sample[k] <= high) for k, (low, high) in bounds if k in sample]
        return np.asarray(np.all(met, axis=0))

    def breadth(self, name: str) -> float:
        """Roughly the share of an isotropic posterior's draws that this extrinsic prior keeps."""
        if name in self.fixed:
            return 0.0
        low, high = self.free[name].quantile(np.array([0.05, 0.95]))
        if name == "luminosity_distance":
            return min(float(np.log(high / low)), 1.0)
        usual = np.ptp(ANGLES[name]) if name in ANGLES else _TYPICAL_TIME
        return min(float((high - low) / (0.9 * usual)), 1.0)


class OwnTarget:
    """The coordinates are the levels of the free parameters. The extrinsic ones are left to
    cogwheel's integral if their priors are broad."""

    def __init__(self, problem: Problem, region: Region, rng: np.random.Generator):
        self.problem, self.region, self.prior = problem, region, OwnPrior(problem)
        free = self.prior.free
        placing = [name for name in _PLACING if name not in problem.waveform.shaping_angles]
        self.integrated = placing if problem.settings.marginalize else []
        efficiency = np.prod([self.prior.breadth(name) for name in placing])
        if efficiency < _LEAST_EFFICIENCY or free.keys() <= {*placing}:
            self.integrated = []
        self.names = [name for name in free if name not in self.integrated]
        self.n_dimensions = max(len(self.names), 2)  # nautilus takes no fewer.
        self.periodic = [
            index
            for index, name in enumerate(self.names)
            if np.isclose(free[name].high - free[name].low, _PERIODS.get(name, np.inf), rtol=1e-3)
        ]
        if self.integrated:
            self.integral = Marginalized(
                problem.event, problem.waveform, problem.prior, region, rng
            )
            self.likelihood = self.integral.likelihood
        else:
            self.likelihood = region.full_likelihood(problem.event, problem.waveform)

    def _viewed(self, cube: Array) -> tuple[Sample, Viewed, Array]:
        """With the prior's log density."""
        region, levels = self.region, dict(zip(self.names, cube.T, strict=False))
        limits = {"time": region.time_range, "luminosity_distance": (0, region.distance_max)}
        sample, log_prior = self.prior.at(levels, region.chirp_mass_range, limits)
        names = "chirp_mass", "mass_ratio", "chi_1", "chi_2", *DEFORMABILITIES
        aligned = make_binary(**{name: sample[name] for name in names if name in sample})
        angles = {name: sample[name] for name in ("size_1", "size_2", *AZIMUTHS)}
        cosine = sample.get("cos_theta_jn", np.full(len(cube), np.nan))
        seen = viewed(aligned, SpinAngles(**angles, cos_theta_jn=cosine), self.problem.waveform)
        return sample, seen, log_prior - self.prior.log_allowed

    def __call__(self, cube: Array) -> tuple[float, ...]:
        sample, seen, (log_prior,) = self._viewed(cube[None])
        if not np.isfinite(log_prior):
            return bridge.NOTHING
        if self.integrated:
            value, *drawn = self.integral(seen, cube[:0])
            return value + log_prior, *drawn
        gps = self.problem.event.gps
        source = seen.binary.placed(
            distance=sample["luminosity_distance"],
            cos_inclination=seen.cos_inclination,
            longitude=(sample["ra"] - sidereal_angle(gps, sample["time"])) % (2 * np.pi),
            sin_latitude=sample["sin_dec"],
            polarization=sample["psi"],
            phase=sample["phase"],
            time=sample["time"],
        )
        (parameters,) = bridge.parameters(source, self.problem.waveform, gps)
        try:
            value = self.likelihood.lnlike_and_metadata(parameters)[0]
        except RuntimeError:  # LAL could not make the waveform.
            return bridge.NOTHING
        return value + log_prior, *(getattr(source, name)[0] for name in EXTRINSIC), value

    def sources(self, cube: Array, extrinsic: Sample) -> tuple[Source, Array]:
        sample, seen, _ = self._viewed(cube)
        source, prior = seen.binary.placed(**extrinsic), self.problem.prior
        if not self.integrated:
            return source, np.zeros(len(cube))
        drawn = {
            "cos_theta_jn": source.cos_inclination,
            "ra": source.longitude + sidereal_angle(self.problem.event.gps, source.time),
            "sin_dec": source.sin_latitude,
            "psi": source.polarization,
            "phase": source.phase,
            "time": source.time,
            "luminosity_distance": source.distance,
        }
        log_ratio = np.log(2 * prior.time_window)
        log_ratio -= self.region.log_distance_density(source.distance, prior)
        for name in self.integrated:
            marginal, values = self.prior.free[name], drawn[name]
            if name in _PERIODS:
                values = marginal.on_branch(values, _PERIODS[name])
            log_ratio += marginal.log_density(values) + np.log(np.ptp(ANGLES.get(name, (0, 1))))
        is_allowed = self.prior.allows(sample | {"luminosity_distance": source.distance}, {})
        return source, np.where(is_allowed, log_ratio, -np.inf)
