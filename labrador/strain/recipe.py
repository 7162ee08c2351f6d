"""A simulated event as the few numbers from which its strain is made again.

A recipe is data: a source, the name of a waveform, and a seed or the names of strain files.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import scipy.fft
from pydantic import Field, model_validator

from labrador import storage
from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model.detectors import Network
from labrador.model.limits import DETECTORS
from labrador.model.source import EXTRINSIC, Source, make_binary
from labrador.schema import Range, Section, validated
from labrador.settings import Settings
from labrador.strain.conditioning import REACH
from labrador.strain.injection import signal_series, simulated_psd
from labrador.strain.noise_curve import NoiseCurve, read_noise_curve
from labrador.strain.observation import AFTER, TAPER
from labrador.strain.recording import Recording, read_recording

RECIPE_VERSION = 1

_PROBED = np.array([-1, -0.3, -0.1, -0.06, -0.04, -0.02, 0, 0.02])  # Seconds from the merger.
_TOLERANCE = 1e-3  # Of the largest probe. Machines differ by much less, and waveforms by more.


class Model(Section):
    """The `Settings` that make a waveform."""

    waveform: str
    waveform_arguments: dict[str, Any] | None = None
    reference_frequency: float | None = None
    tides: bool = False
    minimum_frequency: float | None = None


class Detector(Section):
    """Paths are relative to the recipe. The noise is that of `strain`, or else Gaussian."""

    band: Range  # Hz, over which the SNR is counted.
    asd: str | None = None
    asd_sha256: str | None = None
    strain: tuple[str, ...] = ()
    channel: str | None = None
    # The real and imaginary parts of (n|h) / sqrt((h|h)), which Gaussian noise is made to have.
    filtered_noise: tuple[float, float] = (0.0, 0.0)
    # Samples of the signal and of the noise, by which a change in either is noticed.
    probes: tuple[list[float], list[float]] | None = None


def _matched(signal: Array, inverse_psd: Array, rate: int) -> tuple[Array, float]:
    """The signal's spectrum in the band, with its start tapered as the data's is; and its SNR."""
    ramp = np.minimum(np.arange(len(signal)) / (TAPER * rate), 1)
    template = scipy.fft.rfft(signal * np.sin(np.pi / 2 * ramp) ** 2) / rate * (inverse_psd > 0)
    return template, float(np.sqrt(4 * rate / len(signal) * np.abs(template) ** 2 @ inverse_psd))


def _noise_with(
    filtered: complex,
    signal: Array,
    curve: NoiseCurve,
    band: tuple[float, float],
    rate: int,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """Gaussian noise on which the signal's matched filter gives `filtered`, and the signal's SNR.

    The noise's component along the signal is independent of the rest. So the noise is still
    Gaussian, with the same spectrum, if that component is replaced by another normal draw.
    """
    count = len(signal)
    frequencies = scipy.fft.rfftfreq(count, 1 / rate)
    psd = simulated_psd(curve, frequencies, band[0])
    noise = scipy.fft.rfft(rng.standard_normal(count)) * np.sqrt(psd / (2 * rate))
    is_inside = (frequencies >= band[0]) & (frequencies <= band[1])
    inverse_psd = (curve.inverse_psd(frequencies) > 0) * is_inside / psd
    template, snr = _matched(signal, inverse_psd, rate)
    if snr:
        drawn = 4 * rate / count * (noise * template.conj()) @ inverse_psd / snr
        noise += (filtered - drawn) * template / snr
    return scipy.fft.irfft(noise, count) * rate, snr


class Recipe(Section):
    version: int = RECIPE_VERSION
    gps: Annotated[float, Field(ge=0, lt=2**31 - 1)]
    source: dict[str, float]  # The fields of a `Source`.
    model: Model
    detectors: Annotated[dict[str, Detector], Field(min_length=1)]
    # These three are for Gaussian noise.
    seed: Annotated[int, Field(ge=0)] = 0
    duration: Annotated[int, Field(ge=16, le=4096)] = 32
    sample_rate: Annotated[int, Field(ge=512, le=16384)] = 4096

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for name, detector in self.detectors.items():
            if name not in DETECTORS or not (detector.asd or detector.strain):
                raise ValueError(f"{name!r:.20} is no detector with a noise curve or strain")
        return self

    def curves(self, folder: Path) -> dict[str, NoiseCurve]:
        curves = {}
        for name, detector in self.detectors.items():
            if detector.asd:
                curves[name] = read_noise_curve(path := folder / detector.asd, "asd")
                if storage.checksum(path) != detector.asd_sha256:
                    raise InputError(f"{path} has changed since its campaign was drawn")
        return curves

    def _source(self) -> Source:
        columns = {name: np.array([value]) for name, value in self.source.items()}
        extrinsic = {name: columns.pop(name) for name in EXTRINSIC}
        return make_binary(**columns).placed(**extrinsic)

    def _signals(self, names: tuple[str, ...], start: float, count: int, rate: int) -> Array:
        lows, highs = zip(*(detector.band for detector in self.detectors.values()), strict=True)
        waveform = Settings.checked(**self.model.model_dump()).signal_model
        times = self.gps - start, count, rate
        return signal_series(
            self._source(), Network.of(names), *times, waveform, max(highs), min(lows)
        )

    def parts(self, folder: Path) -> tuple[dict[str, Recording], dict[str, Array], Array]:
        """Each detector's noise and its signal; and in Gaussian noise their optimal SNRs."""
        noises, signals, snrs = {}, {}, np.zeros(len(self.detectors))
        if all(detector.strain for detector in self.detectors.values()):
            for name, detector in self.detectors.items():
                files = [folder / file for file in detector.strain]
                noises[name] = own = read_recording(files, name, self.gps, REACH, detector.channel)
                (signal,) = self._signals((name,), own.start, len(own.samples), own.rate)
                signals[name] = signal * (own.samples != 0)  # A gate stays one.
            return noises, signals, snrs
        start, rate = int(self.gps + AFTER) - self.duration, self.sample_rate
        made = self._signals(tuple(self.detectors), start, self.duration * rate, rate)
        rng, curves = np.random.default_rng(self.seed), self.curves(folder)
        for row, (name, detector) in enumerate(self.detectors.items()):
            filtered, signals[name] = complex(*detector.filtered_noise), made[row]
            noise, snrs[row] = _noise_with(
                filtered, made[row], curves[name], detector.band, rate, rng
            )
            noises[name] = Recording(noise, start, rate, f"the simulated {name} strain")
        return noises, signals, snrs

    def _probes(self, noise: Recording, signal: Array) -> tuple[list[float], list[float]]:
        rows = [min(noise.index(self.gps + time), len(signal) - 1) for time in _PROBED]
        return signal[rows].tolist(), np.nan_to_num(noise.samples[rows]).tolist()

    def sealed(self, noises: Mapping[str, Recording], signals: Mapping[str, Array]) -> Self:
        """With the probes of its own `parts`."""
        detectors = {
            name: detector.model_copy(update={"probes": self._probes(noises[name], signals[name])})
            for name, detector in self.detectors.items()
        }
        return self.model_copy(update={"detectors": detectors})

    def made_again(self, path: Path) -> dict[str, Recording]:
        """The strain of the recipe in this file. It is refused unless it is what the cut saw."""
        with storage.reading(path, "recipe"):
            noises, signals, _ = self.parts(path.resolve().parent)
            for name, detector in self.detectors.items():
                probes = self._probes(noises[name], signals[name])
                for part, now, then in zip(
                    ("signal", "noise"), probes, detector.probes or ([], []), strict=True
                ):
                    if np.abs(np.subtract(now, then)).max() > _TOLERANCE * np.abs(then).max():
                        raise InputError(
                            f"{path} no longer makes the {name} {part} that its campaign's cut "
                            "saw: a file or a library has changed, so draw the campaign again"
                        )
        return {k: replace(own, samples=own.samples + signals[k]) for k, own in noises.items()}


def read_recipe(path: Path) -> tuple[Recipe, dict[str, float]]:
    """And the true parameters."""
    document = storage.read_json(path, "injection")
    if not isinstance(stored := document.get("recipe"), dict):
        raise InputError(
            f"{path} is not of a campaign, and its strain is in files: give --strain and --truth"
        )
    if stored.get("version") != RECIPE_VERSION:
        raise InputError(
            f"{path} has a recipe of version {stored.get('version')!r:.20}, and this labrador "
            f"reads version {RECIPE_VERSION}: upgrade labrador"
        )
    with storage.reading(path, "recipe"):
        parameters = {name: float(value) for name, value in document["parameters"].items()}
    return validated(Recipe, stored, path), parameters
