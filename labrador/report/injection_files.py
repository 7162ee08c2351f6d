"""A simulated event as a folder: strain in GWOSC's layout, the noise curves, and the truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from labrador import storage
from labrador.analysis.derived import source_frame
from labrador.analysis.result import standard_parameters
from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model import post_newtonian
from labrador.model.automatic import AUTO
from labrador.model.cosmology import PLANCK15
from labrador.model.detectors import Network, sidereal_angle
from labrador.model.limits import BAND, PLANNED_DETECTORS, TIDAL_CHIRP_MASS_MAX
from labrador.model.source import Source, Viewed, make_binary
from labrador.model.spins import SpinAngles, with_angles
from labrador.model.waveform import Waveform
from labrador.neural.features.representation import training_frequencies
from labrador.neural.model.bundle import shipped_models
from labrador.report.injection_options import InjectionOptions
from labrador.settings import Settings
from labrador.strain.injection import noise_series, optimal_snrs, signal_series, write_gwosc_file
from labrador.strain.noise_curve import NoiseCurve, design_curve
from labrador.strain.recording import Recording

_DEFAULT_SNR = 15.0
_AFTER_MERGER = 8  # Seconds.
# LAL's precessing models are singular at exactly equal masses, and there can be far from the
# waveform of any binary that a posterior holds.
NEARLY_EQUAL = 1 - 1e-6


def _one_row(**values: float) -> dict[str, Array]:
    return {name: np.array([value], float) for name, value in values.items()}


class Injection(InjectionOptions):
    gps: float
    detectors: tuple[str, ...] = ()
    waveform_arguments: list[str] | None = None

    @property
    def band(self) -> tuple[float, float]:
        """That in which the SNR is counted."""
        return self.minimum_frequency or BAND[0], self.maximum_frequency or BAND[1]

    @property
    def has_tides(self) -> bool:
        return self.lambda_1 is not None or self.lambda_2 is not None

    def _spins(self) -> tuple[list[float], list[float]]:
        """Their parts along the orbit's axis, and in its plane."""
        along, across = [], []
        for body in "12":
            chi, size, tilt = (getattr(self, f"{name}_{body}") for name in ("chi", "a", "tilt"))
            if size is not None and chi:
                raise InputError(f"give --chi-{body} or --a-{body}, not both")
            if size is None and tilt:
                raise InputError(f"--tilt-{body} needs --a-{body}, the spin's magnitude")
            along.append(chi if size is None else size * np.cos(tilt))
            across.append((size or 0) * np.sin(tilt) * (tilt < np.pi))
        return along, across

    @property
    def is_tilted(self) -> bool:
        return any(self._spins()[1])

    @property
    def settings(self) -> Settings:
        """Unless the waveform is named, they have the usual one for such a source."""
        settings = Settings.checked(
            waveform=self.waveform or (AUTO if self.is_tilted else "IMRPhenomXAS"),
            reference_frequency=self.reference_frequency,
            waveform_arguments=self.waveform_arguments,
            tides=self.has_tides,
            minimum_frequency=self.minimum_frequency,
            maximum_frequency=self.maximum_frequency,
        )
        if self.is_tilted and "precession" in settings.lacking:
            raise InputError(f"--waveform {settings.waveform} cannot have tilted spins")
        return settings.with_tides(self.has_tides)

    def _further(self) -> dict[str, Array]:
        """The eccentricity and the anomaly, if the model has them."""
        model = self.settings.external
        given = {"eccentricity": self.eccentricity, "mean_per_ano": self.mean_per_ano}
        for name, value in given.items():
            if value is not None and not (model and name in model.further):
                flag = name.replace("_", "-")
                raise InputError(f"--waveform {self.settings.waveform} has no --{flag}")
        for name in model.domain.zeros if model else ():
            if getattr(self, name) or (name.startswith("chi") and getattr(self, f"a_{name[-1]}")):
                raise InputError(f"--waveform {self.settings.waveform} needs {name} to be zero")
        return _one_row(**{name: given[name] or 0 for name in (model.further if model else ())})

    def _viewed(self, waveform: Waveform) -> Viewed:
        (chi_1, chi_2), sizes = self._spins()
        is_tilted, tides = "phi_jl" in waveform.shaping_angles, {}
        if self.has_tides:
            if self.chirp_mass > TIDAL_CHIRP_MASS_MAX:
                raise InputError(
                    f"--lambda-1 and --lambda-2 need a chirp mass up to {TIDAL_CHIRP_MASS_MAX:g}"
                )
            tides = _one_row(lambda_1=self.lambda_1 or 0, lambda_2=self.lambda_2 or 0)
        ratio = min(self.mass_ratio, NEARLY_EQUAL if is_tilted else 1)
        masses = _one_row(chirp_mass=self.chirp_mass, mass_ratio=ratio)
        aligned = make_binary(
            **masses, **_one_row(chi_1=chi_1, chi_2=chi_2), **tides | self._further()
        )
        cosine = np.cos([self.theta_jn])
        if not is_tilted:
            return Viewed(aligned, cosine)
        angles = SpinAngles(*np.array([[*sizes, self.phi_12, self.phi_jl, cosine[0]]]).T)
        return with_angles(aligned, angles, waveform.reference_frequency)

    def source(self, curves: Mapping[str, NoiseCurve]) -> Source:
        """With time zero at `gps`."""
        waveform = self.settings.signal_model
        if self.snr is not None and self.distance is not None:
            raise InputError("give --snr or --distance, not both")
        if (self.maximum_frequency or 0) > self.sample_rate / 2:
            raise InputError(
                f"--maximum-frequency {self.band[1]:g} needs a --sample-rate of twice that or more"
            )
        viewed = self._viewed(waveform)
        extrinsic = _one_row(
            distance=self.distance or 1,
            longitude=(self.ra - sidereal_angle(self.gps, np.zeros(1))[0]) % (2 * np.pi),
            sin_latitude=np.sin(self.dec),
            polarization=self.psi % np.pi,
            phase=self.phase % (2 * np.pi),
            time=0,
        )
        source = viewed.binary.placed(cos_inclination=viewed.cos_inclination, **extrinsic)
        snrs = optimal_snrs(source, curves, waveform, self.band)
        if not snrs.any():
            raise InputError(f"{waveform.name} makes no signal in the band for this source")
        if self.distance is not None:
            return source
        distance = np.linalg.norm(snrs, keepdims=True) / (self.snr or _DEFAULT_SNR)
        return replace(source, distance=distance)

    @property
    def seconds(self) -> int:
        length = post_newtonian.time_to_merger(self.chirp_mass, self.band[0])
        needed = 1.1 * length + _AFTER_MERGER + 2
        return self.duration or int(np.clip(2 ** np.ceil(np.log2(needed)), 32, 256))


@dataclass(frozen=True)
class InjectionFiles:
    strain: dict[str, Path]
    asd: dict[str, Path]
    truth: Path


def default_curves() -> dict[str, NoiseCurve]:
    """The noise curves that the shipped models were trained around."""
    model = shipped_models()[0]
    frequencies = training_frequencies(model.config)
    psds = model.representation.asd.astype(float) ** 2
    return {
        detector: NoiseCurve(frequencies, psd)
        for detector, psd in zip(model.config.detectors, psds, strict=True)
    }


def curves_of(detectors: Sequence[str], given: Mapping[str, NoiseCurve]) -> dict[str, NoiseCurve]:
    """The `given` ones add to, or replace, the `default_curves` and those of the planned
    `detectors`. No `detectors` means all."""
    planned = {name: design_curve(name) for name in detectors if name in PLANNED_DETECTORS}
    curves = default_curves() | planned | dict(given)
    if missing := set(detectors) - curves.keys():
        raise InputError(f"--detector {min(missing)} needs a noise curve: give --asd or --psd")
    if detectors and (extra := given.keys() - set(detectors)):
        raise InputError(f"a noise curve was given for {min(extra)}, which --detector leaves out")
    return {name: curve for name, curve in curves.items() if name in (detectors or curves)}


def write_asd(folder: Path, detector: str, curve: NoiseCurve) -> Path:
    with storage.atomic(path := folder / f"{detector}-asd.txt") as temporary:
        table = np.column_stack([curve.frequencies, np.sqrt(curve.psd)])
        np.savetxt(temporary, table, fmt="%.10g", header="frequency [Hz], ASD [1/sqrt(Hz)]")
    return path


def true_parameters(
    source: Source, gps: float, waveform: Waveform, cosmology: str = PLANCK15
) -> dict[str, float]:
    """Of one source, under the names of `samples.h5`."""
    parameters = standard_parameters(source, gps, waveform.reference_frequency)
    parameters |= source_frame(parameters, cosmology)
    return {name: float(values[0]) for name, values in parameters.items()}


def write_injection(
    injection: Injection, curves: Mapping[str, NoiseCurve], folder: Path
) -> InjectionFiles:
    storage.check_writable(folder)
    curves, band = curves_of(injection.detectors, curves), injection.band
    source, rate = injection.source(curves), injection.sample_rate
    start = int(injection.gps) + _AFTER_MERGER - injection.seconds
    count = injection.seconds * rate
    network, waveform = Network.of(tuple(curves)), injection.settings.signal_model
    lead, (low, high) = injection.gps - start, band
    signals = signal_series(source, network, lead, count, rate, waveform, high, low)
    rng = np.random.default_rng(injection.seed)

    files = InjectionFiles({}, {}, folder / "injection.json")
    for (detector, curve), samples in zip(curves.items(), signals, strict=True):
        if not injection.zero_noise:
            samples = samples + noise_series(curve, count, rate, rng, low)
        recording = Recording(samples, start, rate, detector)
        files.strain[detector] = write_gwosc_file(folder, detector, recording)
        files.asd[detector] = write_asd(folder, detector, curve)
    snrs = optimal_snrs(source, curves, waveform, band)
    truth = {
        "parameters": true_parameters(source, injection.gps, waveform),
        "optimal_snr": dict(zip(curves, snrs.tolist(), strict=True)),
        "waveform": waveform.described(),
        "settings": injection.model_dump(),
    }
    storage.write_json(files.truth, "injection", truth)
    return files
