"""The signal model: a binary's waveform through LAL, and what each detector records of it.

With aligned spins and the quadrupole alone, detector k records

    h_k(f) = R_k exp(2 i phase) exp(-2 pi i f t_k) h_0(f) / distance,

where h_0 is the `face_on` waveform, t_k the arrival time, and R_k the `Network.response`. So each
source costs one LAL call however many detectors there are. Any other model gives both polarizations
for the source's own inclination and phase, and then

    h_k(f) = (F_plus,k h_plus(f) + F_cross,k h_cross(f)) exp(-2 pi i f t_k) / distance.

Strains are Fourier transforms, in 1/Hz.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import lal
import numpy as np

from labrador.arrays import Array
from labrador.model import lal_calls, polarizations
from labrador.model.approximants import Approximant, approximant_named
from labrador.model.detectors import Network
from labrador.model.limits import NEUTRON_STAR_MAX
from labrador.model.phasors import unwind
from labrador.model.post_newtonian import PIVOT_FREQUENCY, eccentric_phase
from labrador.model.source import Binary, Source, Viewed

Binaries = TypeVar("Binaries", bound=Binary)

# The phase of IMRPhenomXAS, face on, at its reference frequency: LAL's convention for every source.
REFERENCE_PHASE = -0.75 * np.pi

# |h| f^(7/6) at leading order, for a chirp mass of one solar mass, face on at 1 Mpc.
NEWTONIAN_AMPLITUDE = float(
    np.sqrt(5 / 24) * np.pi ** (-2 / 3) * lal.MTSUN_SI ** (5 / 6) * lal.C_SI / (1e6 * lal.PC_SI)
)

# Half the spin-weighted harmonic Y_22 along the orbit's axis, with the sign of LAL's convention.
_MODE_TO_FACE_ON = -np.sqrt(5 / (16 * np.pi))


@dataclass(frozen=True)
class Waveform:
    approximant: Approximant
    reference_frequency: float  # Hz.
    has_tides: bool = False  # If so, its binaries have deformabilities.
    neutron_star_max: float = NEUTRON_STAR_MAX  # Detector-frame solar masses. See `physical`.
    eccentric_frequency: float | None = None  # Hz. With one, it has an `added_phase`.

    @classmethod
    def named(
        cls, name: str, reference_frequency: float | None = None, has_tides: bool = False
    ) -> Self:
        approximant = approximant_named(name)
        return cls(approximant, reference_frequency or approximant.reference_frequency, has_tides)

    @property
    def name(self) -> str:
        return (self.has_tides and self.approximant.tidal_name) or self.approximant.name

    @property
    def lal_name(self) -> str:
        return self.name.partition("-")[0]

    @property
    def is_plain(self) -> bool:
        return self.approximant.is_plain

    @property
    def plain(self) -> "Waveform":
        """Itself, or the model with aligned spins and the quadrupole alone that it is built on."""
        return self if self.is_plain else replace(self, approximant=PAPER_WAVEFORM.approximant)

    @property
    def guide(self) -> "Waveform":
        """Itself, or for another library's model the built-in one that is most like it."""
        return self

    @property
    def stand_ins(self) -> list["Waveform"]:
        """Any much cheaper model, beyond `plain`, through which its posterior is approached."""
        if not (name := self.approximant.stand_in) or polarizations.can_twist(self._lal_model):
            return []
        return [replace(self, approximant=approximant_named(name))]

    @property
    def deformabilities(self) -> tuple[str, ...]:
        """Those that its binaries have."""
        return ("lambda_1", "lambda_2") * self.has_tides

    @property
    def shaping_angles(self) -> tuple[str, ...]:
        """The fields of `SpinAngles` that do more than scale its signal."""
        if self.approximant.precesses:
            return "cos_theta_jn", "phi_jl", "phi_12", "size_1", "size_2"
        return () if self.is_plain else ("cos_theta_jn",)

    @property
    def orders(self) -> tuple[int, ...]:
        """The azimuthal numbers of its `harmonics`."""
        return self.approximant.harmonics

    def described(self) -> dict[str, Any]:
        """For a summary."""
        return {"approximant": self.name, "reference_frequency": self.reference_frequency}

    def physical(self, binary: Binaries) -> Binaries:
        """With no deformability for a body that is too heavy to be a neutron star.

        A sampler gives every body one, so that its coordinates are the same at every mass.
        """
        if not binary.deformabilities:
            return binary
        pairs = zip(binary.deformabilities.items(), (binary.mass_1, binary.mass_2), strict=True)
        tides = {name: value * (mass <= self.neutron_star_max) for (name, value), mass in pairs}
        return replace(binary, **tides)

    def _own(self, binary: Binaries) -> Binaries:
        kind = bool(binary.deformabilities), bool(binary.in_plane_spins)
        if kind != (self.has_tides, self.approximant.precesses):
            raise TypeError(f"{self.name} does not take a {type(binary).__name__}")
        return self.physical(binary)

    def added_phase(self, frequencies: Array, binary: Binary) -> Array:
        """That of the eccentricity, shape (binaries, frequencies). It has none of the harmonics of
        an eccentric orbit, and serves only to test for one, or to guide a model that has them."""
        assert self.eccentric_frequency
        values = binary.further.get("eccentricity", np.zeros(len(binary)))
        return eccentric_phase(binary.chirp_mass, values, self.eccentric_frequency, frequencies)

    def _eccentric(self, strain: Array, frequencies: Array, binary: Binary, m: int = 2) -> Array:
        """Harmonic m with any `added_phase`. `strain` is (binaries, polarizations, frequencies)."""
        if not self.eccentric_frequency:
            return strain
        return unwind(strain, -m / 2 * self.added_phase(2 * frequencies / m, binary)[:, None])

    def face_on(self, frequencies: Array, binary: Binary) -> Array:
        """h_plus of face-on sources at 1 Mpc with zero phase, shape (binaries, frequencies).

        With tides LAL sets the time of merger at the highest frequency asked for, if the stars
        meet above it. A waveform that LAL fails to make is a row of zeros.
        """
        assert self.is_plain
        binary = self._own(binary)
        binaries = polarizations.lal_binaries(binary)
        if self.name == "IMRPhenomXAS":
            mode = lal_calls.phenom_xas_mode(self.reference_frequency, frequencies, binaries)
            mode *= _MODE_TO_FACE_ON
            return self._eccentric(mode[:, None], frequencies, binary)[:, 0]
        # The tidal fits fail for a few heavy, fast-spinning stars, which no matter allows.
        angles, tides = np.zeros((len(binary), 2)), [*binary.deformabilities.values()]
        both = polarizations.on_sequence(
            self._lal_model, None, frequencies, binaries, angles, tides
        )
        return np.ascontiguousarray(self._eccentric(both[:, :1], frequencies, binary)[:, 0])

    def harmonics(self, frequencies: Sequence[Array], viewed: Viewed | Source) -> list[Array]:
        """For the first of `Approximant.harmonics`, each at its own frequencies: h_plus and h_cross
        at 1 Mpc and zero phase, shape (binaries, 2, frequencies). One that LAL fails to make is
        zero.
        """
        if isinstance(viewed, Source):
            viewed = self._own(viewed)
        else:
            viewed = replace(viewed, binary=self._own(viewed.binary))
        parts = polarizations.harmonics(self._lal_model, frequencies, viewed)
        triples = zip(parts, frequencies, self.orders, strict=False)
        return [self._eccentric(part, nodes, viewed.binary, m) for part, nodes, m in triples]

    def _both(self, frequencies: Array, source: Source) -> Array:
        """h_plus and h_cross at 1 Mpc, shape (sources, 2, frequencies)."""
        if not self.eccentric_frequency:
            return polarizations.whole(self._lal_model, frequencies, self._own(source))
        turns = np.exp(1j * np.outer(self.orders, source.phase))
        parts = self.harmonics([frequencies] * len(self.orders), source)
        return np.asarray(np.einsum("mn,mnpf->npf", turns, parts))

    @property
    def _lal_model(self) -> polarizations.LalModel:
        return polarizations.LalModel(self.lal_name, self.approximant, self.reference_frequency)

    def detector_strain(self, frequencies: Array, network: Network, source: Source) -> Array:
        """The signals, shape (sources, detectors, frequencies), with time zero at the event's."""
        if self.is_plain:
            factors = extrinsic_factors(network, source)[..., None]
            strain = factors * self.face_on(frequencies, source)[:, None]
        else:
            both = self._both(frequencies, source)
            strain = network.antenna_patterns(source) @ both / source.distance[:, None, None]
        if source.calibration is not None:
            assert network.calibration
            strain *= network.calibration.at(frequencies)(source.calibration)
        turns = network.arrival_times(source)[..., None] * frequencies
        return unwind(strain, 2 * np.pi * turns)

    def rephased(self, source: Source, given_in: "Waveform") -> Source:
        """The same signals, with their phases moved from the reference frequency of `given_in`.

        The shift depends on the binary alone, so it changes no density.
        """
        if given_in.reference_frequency == self.reference_frequency:
            return source
        anywhere = np.array([20.0, 21.0])  # The two waveforms differ by one constant factor.
        theirs, ours = (model.face_on(anywhere, source)[:, 0] for model in (given_in, self))
        shift = np.angle(theirs * ours.conj()) / 2
        return replace(source, phase=(source.phase + shift) % (2 * np.pi))


# That of the trigger search and of every trained model, whatever an analysis goes on to use.
PAPER_WAVEFORM = Waveform.named("IMRPhenomXAS", PIVOT_FREQUENCY)


def extrinsic_factors(network: Network, source: Source) -> Array:
    """R_k exp(2 i phase) / distance, shape (sources, detectors)."""
    return network.response(source) * (np.exp(2j * source.phase) / source.distance)[:, None]
