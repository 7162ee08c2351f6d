"""labrador's data and parameters in cogwheel's terms, and back."""

from contextlib import suppress
from functools import partial
from typing import Any

import lal
import numpy as np
from cogwheel import data, gw_utils, likelihood, waveform

from labrador.arrays import Array
from labrador.model.detectors import sidereal_angle
from labrador.model.polarizations import LalModel
from labrador.model.source import IN_PLANE, Binary, Source, Viewed
from labrador.model.waveform import Waveform
from labrador.strain.event import Event

# cogwheel keeps the detectors that it knows in this registry, and KAGRA is not among them.
gw_utils.DETECTORS.setdefault("K", lal.cached_detector_by_prefix["K1"])

_PHASE_TOLERANCE = 0.05  # cogwheel's usual setting, which places its frequency bins.

# Each likelihood gives the logarithm of an integrand, the fields of `EXTRINSIC` of one source, and
# that source's log likelihood. This stands for a point of no weight.
NOTHING = (-np.inf, *[np.nan] * 8)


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
    tides = model.physical(binary).deformabilities
    columns = {"m1": binary.mass_1, "m2": binary.mass_2, "s1z": binary.chi_1, "s2z": binary.chi_2}
    columns |= {f"l{body}": tides.get(f"lambda_{body}", np.zeros(1)) for body in "12"}
    columns |= {
        f"s{name[-2:]}_n": binary.in_plane_spins.get(name, np.zeros(1)) for name in IN_PLANE
    }
    numbers = {name: float(values[0]) for name, values in columns.items()}
    return numbers | {"f_ref": model.reference_frequency}


def shape_parameters(viewed: Viewed, model: Waveform) -> dict[str, float]:
    """Those, and the inclination if it does more than scale the waveform."""
    known = intrinsic_parameters(viewed.binary, model)
    if not model.is_plain:
        known["iota"] = float(np.arccos(viewed.cos_inclination[0]))
    return known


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


class SteadyNoise:
    """The noise is that of the `Event`, where cogwheel would rescale it by its own estimate."""

    event_data: data.EventData

    def compute_asd_drift(self, *_: Any, **__: Any) -> Array:
        return np.ones(len(self.event_data.detector_names))


class FullLikelihood(SteadyNoise, likelihood.RelativeBinningLikelihood):
    pass


def _by_mode(
    model: Waveform, f: Array, par_dic: Any, _: str, harmonic_modes: Any, lal_dic: Any = None
) -> dict[tuple[int, int], Array]:
    """cogwheel's own, with LAL asked for each mode as `polarizations` asks it."""
    lal_model = LalModel(model.lal_name, model.approximant, model.reference_frequency)

    def of(*modes: tuple[int, int]) -> Array:
        padded = lal_model.padded(f, modes)
        if not model.approximant.precesses:
            modes += tuple((degree, -order) for degree, order in modes)
        both = waveform.compute_hplus_hcross(padded, par_dic, model.lal_name, modes, lal_dic)
        return np.asarray(both[:, -len(f) :])

    def alone(mode: tuple[int, int]) -> Array:
        if mode[1] > 2 and model.approximant.evolves_spins:
            with suppress(RuntimeError):
                return of(mode)
            return of(mode, (2, 2)) - of((2, 2))
        return of(mode)

    return {mode: alone(mode) for mode in harmonic_modes}


def _registered(model: Waveform) -> str:
    """The model's name in cogwheel's table of them."""
    if model.is_plain:
        waveform.APPROXIMANTS.setdefault(model.name, waveform.Approximant(tides=model.has_tides))
        return model.name
    approximant, name = model.approximant, f"labrador {model.name}"
    waveform.APPROXIMANTS[name] = waveform.Approximant(
        [*approximant.modes], not approximant.precesses, model.has_tides, partial(_by_mode, model)
    )
    return name


def likelihood_arguments(
    event: Event, model: Waveform, reference: Source, fineness: float = 1.0
) -> dict[str, Any]:
    """What every likelihood is made from, with `fineness` times the usual number of bins.

    Relative binning divides by the reference's waveform, so that is given aligned spins:
    precession would make it pass near zero.
    """
    converted = event_data(event)
    commands = [(f"SimInspiralWaveformParamsInsert{k}", v) for k, v in model.approximant.options]
    return {
        "event_data": converted,
        "waveform_generator": waveform.WaveformGenerator.from_event_data(
            converted, _registered(model), lalsimulation_commands=tuple(commands)
        ),
        "par_dic_0": parameters(reference.plain, model, event.gps)[0],
        "pn_phase_tol": _PHASE_TOLERANCE / fineness,
    }
