"""The extrinsic parameters as the paper's nested run samples them: in cogwheel's folded
coordinates (Roulet et al. 2022, arXiv:2207.03508)."""

from itertools import product

import numpy as np
from cogwheel import gw_prior
from cogwheel.prior import CombinedPrior
from scipy.special import logsumexp

from labrador.arrays import Array
from labrador.likelihood.cogwheel import bridge
from labrador.likelihood.cogwheel.region import Region
from labrador.model.prior import Prior
from labrador.model.source import Viewed
from labrador.model.waveform import Waveform
from labrador.strain.event import Event


class _Coordinates(CombinedPrior):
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
        for kind in _Coordinates.prior_classes
        if kind is not gw_prior.IsotropicSkyLocationPrior
    ]


def _turned(image: dict[str, float], by_quarter: bool, by_half: bool) -> dict[str, float]:
    """With the same quadrupole."""
    turn = np.pi / 2 * by_quarter
    phase = (image["phi_ref"] + turn + np.pi * by_half) % (2 * np.pi)
    return image | {"psi": image["psi"] + turn, "phi_ref": phase}


class Folded:
    """The integrand of `Marginalized`, on a unit cube.

    Two of the four folds are exact for the quadrupole, so four images are summed and not sixteen.
    Any other model has those two summed, and its inclination is not folded.
    A known position takes two coordinates and one fold away.
    """

    periodic: tuple[int, ...] = (-4, -3)  # The polarization and the phase.

    def __init__(
        self, event: Event, waveform: Waveform, prior: Prior, region: Region, _: np.random.Generator
    ):
        self.gps, self.waveform, self.prior, self.region = event.gps, waveform, prior, region
        self.n_dimensions = waveform.is_plain + (4 if prior.sky else 6)
        self.likelihood = region.full_likelihood(event, waveform)

        signal = waveform.detector_strain(event.frequencies, event.network, region.source)[0]
        power = event.measure * np.abs(signal) ** 2
        order = [region.primary, *np.argsort(-power.sum(axis=1))]
        letters = dict.fromkeys([*(event.detectors[index][0] for index in order), "H", "L"])
        self.coordinates = (_CoordinatesAtKnownPosition if prior.sky else _Coordinates)(
            detector_pair="".join(letters)[:2],
            ref_det_name=event.detectors[region.primary][0],
            tgps=event.gps,
            f_avg=np.average(event.frequencies, weights=power[region.primary]),
            par_dic_0=self.likelihood.par_dic_0,
        )

    def _images(self, known: dict[str, float], cube: Array) -> list[dict[str, float]]:
        """cogwheel's parameters of the sources that fold onto this point."""
        *angles, polarization, phase, time, depth = cube
        (start, end), sky = self.region.arrival_range, self.prior.sky
        cosines = [np.cos(known["iota"])] if "iota" in known else [-angles[0], angles.pop(0)]
        if sky:
            places = [dict(zip(("ra", "dec"), sky, strict=True))]
        else:
            height, azimuth = angles
            sides = np.pi * azimuth, np.pi * (2 - azimuth)
            places = [{"costhetanet": 2 * height - 1, "phinet_hat": side} for side in sides]
        shared = {
            "psi": np.pi / 2 * polarization,
            "phi_ref_hat": np.pi * (phase - 0.5),
            "t_refdet": start + (end - start) * time,
            "d_hat": self.region.chirp_distance_max * max(depth, 1e-9),
            "m1": known["m1"],
            "m2": known["m2"],
        }
        images = [
            known
            | (place if sky else {})
            | self.coordinates.transform(cosiota=cosine, **place, **shared)
            for cosine, place in product(cosines, places)
        ]
        if self.waveform.is_plain:
            return images
        return [_turned(*choice) for choice in product(images, (False, True), (False, True))]

    def __call__(self, viewed: Viewed, cube: Array) -> tuple[float, ...]:
        region, prior, waveform = self.region, self.prior, self.waveform
        images = self._images(bridge.shape_parameters(viewed, waveform), cube)
        try:
            log_likelihoods = np.array([self.likelihood.lnlike_and_metadata(x)[0] for x in images])
        except RuntimeError:  # LAL could not make the waveform.
            return bridge.NOTHING
        distance = np.array([image["d_luminosity"] for image in images])
        values = log_likelihoods + region.log_distance_density(distance, prior)
        values += np.log(distance / max(cube[-1], 1e-9))
        values = np.where((distance <= region.distance_max) & np.isfinite(values), values, -np.inf)
        if not np.isfinite(total := logsumexp(values)):
            return bridge.NOTHING
        # The point's own late digits unfold it, so a resumed run needs no further random state.
        level, quarter, half = cube[-3:] * 1e6 % 1
        index = min(int(np.searchsorted(np.cumsum(np.exp(values - total)), level)), len(images) - 1)
        drawn = images[index]
        if waveform.is_plain:
            drawn = _turned(drawn, quarter < 0.5, half < 0.5)
        total += np.log(np.ptp(region.arrival_range) / (2 * prior.time_window) / len(images))
        row = bridge.extrinsic_row(drawn, self.gps)
        return total, *row, log_likelihoods[index]
