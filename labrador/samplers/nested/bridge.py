"""labrador's data and parameters in cogwheel's terms, and back."""

from typing import Any

import lal
import numpy as np
from cogwheel import data, gw_utils, likelihood, waveform
from cogwheel.likelihood.marginalization import LookupTableMarginalizedPhase22

from labrador.arrays import Array
from labrador.physics.detectors import sidereal_angle
from labrador.physics.source import Binary, Source
from labrador.physics.waveform import Waveform
from labrador.strain.event import Event

# cogwheel keeps the detectors that it knows in this registry, and KAGRA is not among them.
gw_utils.DETECTORS.setdefault("K", lal.cached_detector_by_prefix["K1"])

_PHASE_TOLERANCE = 0.05  # cogwheel's usual setting, which places its frequency bins.
_QUADRATURE_NODES = 48


def event_data(event: Event) -> data.EventData:
    """With the event's time in the middle of the segment, and a whole Nyquist frequency."""
    skipped = round(event.frequencies[0] / event.resolution)
    count = round(2 ** np.ceil(np.log2(event.frequencies[-1])) / event.resolution) + 1
    frequencies = np.arange(count) * event.resolution
    padding = (0, 0), (skipped, count - skipped - len(event.frequencies))
    middle = 0.5 / event.resolution
    filters = np.sqrt(np.pad(event.inverse_psd, padding))
    # cogwheel's splines skip the lowest frequency that has any weight, which can be worth 0.1 in
    # log likelihood. So the one below the band gets a weight too small to matter.
    filters[:, skipped - 1] = 1e-9 * filters.max()
    return data.EventData(
        "event",
        frequencies,
        np.pad(event.strain, padding) * np.exp(-2j * np.pi * frequencies * middle),
        filters,
        "".join(name[0] for name in event.detectors),
        event.gps,
        middle,
    )


def intrinsic_parameters(binary: Binary, model: Waveform) -> dict[str, float]:
    """From a batch of one."""
    tides = binary.deformabilities
    columns = {"m1": binary.mass_1, "m2": binary.mass_2, "s1z": binary.chi_1, "s2z": binary.chi_2}
    columns |= {f"l{body}": tides.get(f"lambda_{body}", np.zeros(1)) for body in "12"}
    return {name: float(values[0]) for name, values in columns.items()} | {
        "f_ref": model.reference_frequency,
        **waveform.ZERO_INPLANE_SPINS,
    }


def _rotation(gps: float) -> float:
    """Right ascension minus longitude. cogwheel holds the Earth still at `gps`."""
    return float(sidereal_angle(gps, np.zeros(1))[0])


def parameters(source: Source, model: Waveform, gps: float) -> list[dict[str, float]]:
    """One of cogwheel's dictionaries for each source."""
    columns = {
        "d_luminosity": source.distance,
        "iota": np.arccos(source.cos_inclination),
        "ra": (source.longitude + _rotation(gps)) % (2 * np.pi),
        "dec": np.arcsin(source.sin_latitude),
        "psi": source.polarization,
        "phi_ref": source.phase,
        "t_geocenter": source.time,
    }
    return [
        intrinsic_parameters(source[row : row + 1], model)
        | {name: float(values[row]) for name, values in columns.items()}
        for row in range(len(source))
    ]


def extrinsic_row(values: dict[str, float], gps: float) -> tuple[float, ...]:
    """The fields of `EXTRINSIC`, in that order."""
    return (
        values["d_luminosity"],
        np.cos(values["iota"]),
        (values["ra"] - _rotation(gps)) % (2 * np.pi),
        np.sin(values["dec"]),
        values["psi"],
        values["phi_ref"],
        values["t_geocenter"],
    )


class DistanceTable(LookupTableMarginalizedPhase22):
    """cogwheel's table, by a quadrature of its integrand over all entries at once.

    Its own way takes a minute, and caches the table inside the installed package.
    """

    def __init__(self, distance_max: float, rng: np.random.Generator) -> None:
        super().__init__(d_luminosity_max=distance_max)
        self._rng = rng

    def _get_table(self, dh_grid: Array, hh_grid: Array) -> Array:
        norm = np.sqrt(hh_grid)
        matched, faintest = dh_grid / norm, norm / self.d_luminosity_max
        # The integrand has a peak at the matched SNR, and a rise toward the faintest.
        knee = np.maximum(faintest, 1)
        start = np.maximum(knee, matched - 9)
        log_span, span = np.log(knee / faintest), np.maximum(start, matched) + 9 - start
        total = np.zeros(norm.shape)
        for node, weight in zip(*np.polynomial.legendre.leggauss(_QUADRATURE_NODES), strict=True):
            faint, loud = (
                faintest * np.exp(log_span * (node + 1) / 2),
                start + span * (node + 1) / 2,
            )
            for snr, length in ((faint, faint * log_span), (loud, span)):
                integrand = self._function_integrand(norm / snr, dh_grid, hh_grid)
                total += weight / 2 * length * integrand * norm / snr**2
        return np.log(total + 1e-100)


class _SteadyNoise:
    """The noise is that of the `Event`, where cogwheel would rescale it by its own estimate."""

    event_data: data.EventData

    def compute_asd_drift(self, *_: Any, **__: Any) -> Array:
        return np.ones(len(self.event_data.detector_names))


class FullLikelihood(_SteadyNoise, likelihood.RelativeBinningLikelihood):
    pass


class MarginalizedLikelihood(_SteadyNoise, likelihood.MarginalizedExtrinsicLikelihoodQAS):
    pass


def likelihood_arguments(event: Event, model: Waveform, reference: Source) -> dict[str, Any]:
    """What both likelihoods are made from."""
    converted = event_data(event)
    waveform.APPROXIMANTS.setdefault(model.name, waveform.Approximant(tides=model.has_tides))
    return {
        "event_data": converted,
        "waveform_generator": waveform.WaveformGenerator.from_event_data(converted, model.name),
        "par_dic_0": parameters(reference, model, event.gps)[0],
        "pn_phase_tol": _PHASE_TOLERANCE,
    }
