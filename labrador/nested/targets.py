"""Functions on the unit cube whose integral is the Bayes factor.

Each gives its logarithm, then a draw's extrinsic parameters and log likelihood. Both take the
distance prior to be uniform in luminosity volume; `method` corrects the weights for any other.
"""

from itertools import product
from typing import Any, Protocol

import numpy as np
from cogwheel import gw_prior
from cogwheel.prior import CombinedPrior
from scipy.special import logsumexp

from labrador.arrays import Array
from labrador.nested import bridge
from labrador.nested.region import TIME_SPAN, Region, n_coordinates, viewed
from labrador.sampler.problem import Problem

_NOTHING = (-np.inf, *[np.nan] * 8)


class Target(Protocol):
    n_dimensions: int
    periodic: list[int] | None
    likelihood: Any  # One of `bridge`.

    def __call__(self, cube: Array) -> tuple[float, ...]: ...


class _Shapes:
    """The first coordinates of a cube, which shape the waveform."""

    def __init__(self, problem: Problem, region: Region):
        self.gps, self.prior, self.waveform = problem.event.gps, problem.prior, problem.waveform
        self.region, self.n_shaping = region, n_coordinates(self.prior, self.waveform)
        self.azimuths = [self.prior.n_intrinsic + k for k in (1, 2)]
        self.azimuths *= self.waveform.approximant.precesses

    def shape_at(self, cube: Array) -> tuple[dict[str, float], float]:
        """cogwheel's parameters, and the prior's log density."""
        aligned, (log_prior,) = self.region.binaries(cube[None], self.prior)
        seen = viewed(aligned, cube[None], self.prior, self.waveform)
        known = bridge.intrinsic_parameters(seen.binary, self.waveform)
        if not self.waveform.is_plain:
            known["iota"] = float(np.arccos(seen.cos_inclination[0]))
        return known, log_prior


class Marginalized(_Shapes):
    """What shapes the waveform, with cogwheel's integral over the rest."""

    def __init__(self, problem: Problem, region: Region, rng: np.random.Generator):
        super().__init__(problem, region)
        self.n_dimensions = self.n_shaping
        self.periodic: list[int] | None = self.azimuths or None
        kind, table = (
            (bridge.MarginalizedLikelihood, bridge.DistanceAndPhaseTable)
            if self.waveform.is_plain
            else (bridge.HarmonicLikelihood, bridge.DistanceTable)
        )
        self.likelihood: Any = kind(
            **bridge.likelihood_arguments(problem.event, self.waveform, region.source),
            t_range=(-TIME_SPAN, TIME_SPAN),
            coherent_score={
                "lookup_table": table(region.farthest(self.prior), rng),
                "seed": int(rng.integers(2**32)),
            },
        )

    def __call__(self, cube: Array) -> tuple[float, ...]:
        known, log_prior = self.shape_at(cube)
        try:
            value, details = self.likelihood.lnlike_and_metadata(
                {name: known[name] for name in self.likelihood.params}
            )
        except RuntimeError:  # LAL could not make the waveform.
            return _NOTHING
        if not np.isfinite(value):
            return _NOTHING
        drawn = known | self.likelihood.get_blob(details)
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


class _CoordinatesAtKnownPosition(CombinedPrior):
    prior_classes = [  # noqa: RUF012
        kind
        for kind in _ExtrinsicCoordinates.prior_classes
        if kind is not gw_prior.IsotropicSkyLocationPrior
    ]


def _turned(image: dict[str, float], by_quarter: bool, by_half: bool) -> dict[str, float]:
    """With the same quadrupole."""
    turn = np.pi / 2 * by_quarter
    phase = (image["phi_ref"] + turn + np.pi * by_half) % (2 * np.pi)
    return image | {"psi": image["psi"] + turn, "phi_ref": phase}


class Full(_Shapes):
    """The paper's run: every parameter, in cogwheel's folded coordinates.

    Two of the four folds are exact for the quadrupole, so four images are summed and not sixteen.
    Any other model has those two summed, and its inclination is not folded.
    A known position takes two coordinates and one fold away.
    """

    def __init__(self, problem: Problem, region: Region, rng: np.random.Generator):
        super().__init__(problem, region)
        event, prior, reference = problem.event, problem.prior, region.source
        self.n_dimensions = self.n_shaping + self.waveform.is_plain + (4 if prior.sky else 6)
        # The last of these is the polarization.
        self.periodic: list[int] | None = [*self.azimuths, self.n_dimensions - 4]
        arguments = bridge.likelihood_arguments(event, self.waveform, reference)
        self.likelihood: Any = bridge.FullLikelihood(**arguments)

        signal = self.waveform.detector_strain(event.frequencies, event.network, reference)[0]
        power = event.measure * np.abs(signal) ** 2
        order = [region.primary, *np.argsort(-power.sum(axis=1))]
        letters = dict.fromkeys([*(event.detectors[index][0] for index in order), "H", "L"])
        self.arrival = float(event.network.arrival_times(reference)[0, region.primary])
        self.coordinates = (_CoordinatesAtKnownPosition if prior.sky else _ExtrinsicCoordinates)(
            detector_pair="".join(letters)[:2],
            ref_det_name=event.detectors[region.primary][0],
            tgps=event.gps,
            f_avg=np.average(event.frequencies, weights=power[region.primary]),
            par_dic_0=arguments["par_dic_0"],
        )

    def __call__(self, cube: Array) -> tuple[float, ...]:
        known, log_prior = self.shape_at(cube)
        *on_sky, polarization, phase, time, depth = cube[self.n_shaping :]
        if is_plain := self.waveform.is_plain:
            cosines = [-on_sky[0], on_sky.pop(0)]
        else:
            cosines = [np.cos(known["iota"])]
        if self.prior.sky:
            places = [dict(zip(("ra", "dec"), self.prior.sky, strict=True))]
        else:
            height, azimuth = on_sky
            angles = np.pi * azimuth, np.pi * (2 - azimuth)
            places = [{"costhetanet": 2 * height - 1, "phinet_hat": angle} for angle in angles]
        shared = {
            "psi": np.pi / 2 * polarization,
            "phi_ref_hat": np.pi * (phase - 0.5),
            "t_refdet": self.arrival + TIME_SPAN * (2 * time - 1),
            "d_hat": self.region.chirp_distance_max * max(depth, 1e-9),
            "m1": known["m1"],
            "m2": known["m2"],
        }
        images = [
            known
            | (place if self.prior.sky else {})
            | self.coordinates.transform(cosiota=cosine, **place, **shared)
            for cosine, place in product(cosines, places)
        ]
        if not is_plain:
            images = [_turned(*choice) for choice in product(images, (False, True), (False, True))]
        try:
            log_likelihoods = np.array([self.likelihood.lnlike_and_metadata(x)[0] for x in images])
        except RuntimeError:  # LAL could not make the waveform.
            return _NOTHING
        reach = np.array([image["d_luminosity"] for image in images])
        reach /= self.region.farthest(self.prior)
        values = log_likelihoods + np.log(3 * reach**3 / max(depth, 1e-9))
        values = np.where((reach <= 1) & np.isfinite(values), values, -np.inf)
        if not np.isfinite(total := logsumexp(values)):
            return _NOTHING
        # The point's own late digits unfold it, so a resumed run needs no further random state.
        level, quarter, half = cube[-3:] * 1e6 % 1
        index = min(int(np.searchsorted(np.cumsum(np.exp(values - total)), level)), len(images) - 1)
        drawn = _turned(images[index], quarter < 0.5, half < 0.5) if is_plain else images[index]
        log_value = total + log_prior + np.log(TIME_SPAN / self.prior.time_window / len(images))
        return log_value, *bridge.extrinsic_row(drawn, self.gps), log_likelihoods[index]
