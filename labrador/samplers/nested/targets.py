"""Functions on the unit cube whose integral is the Bayes factor.

Each gives its logarithm, then a draw's extrinsic parameters and log likelihood. Both take the
distance prior to be uniform in luminosity volume; `method` corrects the weights for any other.
"""

from dataclasses import dataclass
from itertools import product
from typing import Protocol, Self

import numpy as np
from cogwheel import gw_prior, gw_utils
from cogwheel.prior import CombinedPrior
from scipy.special import logsumexp

from labrador.arrays import Array
from labrador.physics.prior import Prior
from labrador.physics.source import Source, assemble, log_spin_jacobian, spins_from_mean
from labrador.physics.waveform import detector_strain
from labrador.samplers.nested import bridge
from labrador.samplers.weighted import Weighted
from labrador.strain.event import Event

TIME_SPAN = 0.07  # Seconds to either side of the reference: cogwheel's usual setting.
_NOTHING = (-np.inf, *[np.nan] * 8)


@dataclass(frozen=True)
class Region:
    """The part of the prior that is sampled. No sampler finds a light signal in the whole of it."""

    reference: list[float]  # The fields of a source that fits well.
    chirp_mass_range: tuple[float, float]
    primary: int  # The loudest detector.
    chirp_distance_max: float  # In that detector.

    @classmethod
    def around(cls, pilot: Weighted, event: Event, prior: Prior) -> Self:
        """cogwheel's usual range of chirp mass, or twice that of the pilot's draws if wider."""
        source = pilot.representatives(2000).source
        low, high = source.chirp_mass.min(), source.chirp_mass.max()
        usual = gw_utils.estimate_mchirp_range(np.median(source.chirp_mass))
        bounds = min(usual[0], low * (low / high) ** 0.5), max(usual[1], high * (high / low) ** 0.5)
        low, high = np.clip(bounds, *prior.chirp_mass_range)
        # Relative binning is best around the middle of the posterior, not its highest point.
        order = np.argsort(np.abs(source.mass_ratio - np.median(source.mass_ratio)))
        central = source[order[: len(order) // 4 + 1]]
        reference = central[
            np.abs(central.chi_eff - np.median(central.chi_eff)).argmin(keepdims=True)
        ]
        signal = detector_strain(event.frequencies, event.network, reference)[0]
        primary = int(np.sum(event.measure * np.abs(signal) ** 2, axis=1).argmax())
        response = np.abs(event.network.response(source)[:, primary])
        farthest = np.max(source.distance / (source.chirp_mass ** (5 / 6) * response))
        row = reference.to_matrix()[0].tolist()
        return cls(row, (float(low), float(high)), primary, 2 * float(farthest))

    @property
    def source(self) -> Source:
        row = np.array([self.reference])
        return assemble(np.hstack([row[:, :4], row[:, 11:]]), row[:, 4:11])

    def binaries(self, cube: Array, prior: Prior) -> tuple[Array, Array]:
        """From the first columns of `cube`; and the prior's log density in those."""
        low, high = self.chirp_mass_range
        cube = np.clip(cube, 1e-9, 1 - 1e-9)
        chirp_mass, mass_ratio = (
            low * (high / low) ** cube[:, 0],
            prior.mass_ratio_min ** cube[:, 1],
        )
        mean_spin = 2 * cube[:, 2] - 1
        spins = prior.spin_max * np.array(spins_from_mean(mean_spin, cube[:, 3], mass_ratio))
        deformabilities = cube[:, 4 : prior.n_intrinsic].T * (prior.deformability_max or 0)
        binaries = np.column_stack([chirp_mass, mass_ratio, *spins, *deformabilities])
        volume = chirp_mass * np.log(high / low) * mass_ratio * -np.log(prior.mass_ratio_min)
        volume *= 2 * (prior.spin_max * (prior.deformability_max or 1)) ** 2
        log_volume = np.log(volume) - log_spin_jacobian(mean_spin, mass_ratio)
        return binaries, prior.log_intrinsic_density(binaries) + log_volume


class Target(Protocol):
    n_dimensions: int
    periodic: list[int] | None
    likelihood: bridge.FullLikelihood | bridge.MarginalizedLikelihood

    def __call__(self, cube: Array) -> tuple[float, ...]: ...


class Marginalized:
    """The intrinsic parameters, with cogwheel's integral over the rest."""

    def __init__(self, event: Event, prior: Prior, region: Region, rng: np.random.Generator):
        self.gps, self.prior, self.region = event.gps, prior, region
        self.n_dimensions = prior.n_intrinsic
        self.periodic: list[int] | None = None
        self.likelihood: bridge.FullLikelihood | bridge.MarginalizedLikelihood
        self.likelihood = bridge.MarginalizedLikelihood(
            **bridge.likelihood_arguments(event, region.source),
            t_range=(-TIME_SPAN, TIME_SPAN),
            coherent_score={
                "lookup_table": bridge.DistanceTable(prior.distance_max, rng),
                "seed": int(rng.integers(2**32)),
            },
        )

    def __call__(self, cube: Array) -> tuple[float, ...]:
        (binary,), (log_prior,) = self.region.binaries(cube[None], self.prior)
        known = bridge.intrinsic_parameters(binary)
        value, details = self.likelihood.lnlike_and_metadata(
            {name: known[name] for name in self.likelihood.params}
        )
        if not np.isfinite(value):
            return _NOTHING
        drawn = self.likelihood.get_blob(details)
        # cogwheel's prior in time has a density of one per second.
        log_value = value + log_prior - np.log(2 * self.prior.time_window)
        return log_value, *bridge.extrinsic_row(drawn, self.gps), drawn["lnl"]


class _ExtrinsicCoordinates(CombinedPrior):
    prior_classes = [  # noqa: RUF012
        gw_prior.IsotropicInclinationPrior,
        gw_prior.IsotropicSkyLocationPrior,
        gw_prior.UniformTimePrior,
        gw_prior.UniformPolarizationPrior,
        gw_prior.UniformPhasePrior,
        gw_prior.UniformLuminosityVolumePrior,
    ]


class Full:
    """The paper's run: every parameter, in cogwheel's folded coordinates.

    Two of the four folds are exact for this waveform, so four images are summed and not sixteen.
    """

    def __init__(self, event: Event, prior: Prior, region: Region, rng: np.random.Generator):
        self.gps, self.prior, self.region = event.gps, prior, region
        self.n_dimensions = prior.n_intrinsic + 7
        self.periodic: list[int] | None = [prior.n_intrinsic + 3]
        reference, arguments = region.source, bridge.likelihood_arguments(event, region.source)
        self.likelihood: bridge.FullLikelihood | bridge.MarginalizedLikelihood
        self.likelihood = bridge.FullLikelihood(**arguments)

        signal = detector_strain(event.frequencies, event.network, reference)[0]
        power = event.measure * np.abs(signal) ** 2
        order = [region.primary, *np.argsort(-power.sum(axis=1))]
        letters = dict.fromkeys([*(event.detectors[index][0] for index in order), "H", "L"])
        self.arrival = float(event.network.arrival_times(reference)[0, region.primary])
        self.coordinates = _ExtrinsicCoordinates(
            detector_pair="".join(letters)[:2],
            ref_det_name=event.detectors[region.primary][0],
            tgps=event.gps,
            f_avg=np.average(event.frequencies, weights=power[region.primary]),
            par_dic_0=arguments["par_dic_0"],
        )

    def __call__(self, cube: Array) -> tuple[float, ...]:
        (binary,), (log_prior,) = self.region.binaries(cube[None], self.prior)
        known = bridge.intrinsic_parameters(binary)
        tilt, height, azimuth, polarization, phase, time, depth = cube[len(binary) :]
        shared = {
            "costhetanet": 2 * height - 1,
            "psi": np.pi / 2 * polarization,
            "phi_ref_hat": np.pi * (phase - 0.5),
            "t_refdet": self.arrival + TIME_SPAN * (2 * time - 1),
            "d_hat": self.region.chirp_distance_max * max(depth, 1e-9),
            "m1": known["m1"],
            "m2": known["m2"],
        }
        images = [
            known | self.coordinates.transform(cosiota=cosine, phinet_hat=angle, **shared)
            for cosine, angle in product((-tilt, tilt), (np.pi * azimuth, np.pi * (2 - azimuth)))
        ]
        log_likelihoods = np.array([self.likelihood.lnlike_and_metadata(x)[0] for x in images])
        reach = np.array([image["d_luminosity"] for image in images]) / self.prior.distance_max
        values = log_likelihoods + np.log(3 * reach**3 / max(depth, 1e-9))
        values = np.where((reach <= 1) & np.isfinite(values), values, -np.inf)
        if not np.isfinite(total := logsumexp(values)):
            return _NOTHING
        # The point's own late digits unfold it, so a resumed run needs no further random state.
        level, quarter, half = cube[-3:] * 1e6 % 1
        index = min(int(np.searchsorted(np.cumsum(np.exp(values - total)), level)), 3)
        drawn = images[index]
        turn = np.pi / 2 * (quarter < 0.5)
        drawn["psi"] += turn
        drawn["phi_ref"] = (drawn["phi_ref"] + turn + np.pi * (half < 0.5)) % (2 * np.pi)
        log_value = total + log_prior + np.log(TIME_SPAN / self.prior.time_window / len(images))
        return log_value, *bridge.extrinsic_row(drawn, self.gps), log_likelihoods[index]
