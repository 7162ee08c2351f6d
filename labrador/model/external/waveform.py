"""Another library's model as a `Waveform`."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model.external import calls
from labrador.model.external.generators import Grid
from labrador.model.external.models import Model
from labrador.model.naming import calls_of
from labrador.model.source import Source
from labrador.model.waveform import Waveform

_REFERENCE_FREQUENCY = 20.0  # Hz.
# A time-domain model is sampled finely enough for its highest mode's ringdown, which is at about
# this many Hz over the total mass in solar masses. Above the second, no detector hears a fault.
_RINGDOWN, _HIGHEST_TOP = 60_000.0, 4096.0
_GUIDES = {  # By whether a model precesses, and whether it has higher modes.
    (False, False): "IMRPhenomXAS",
    (False, True): "IMRPhenomXHM",
    (True, False): "IMRPhenomXP",
    (True, True): "IMRPhenomXPHM",
}


@dataclass(frozen=True, kw_only=True)
class External(Waveform):
    """The fields of `Waveform` are those of its `guide`, and so are its `harmonics`."""

    model: Model
    grid: Grid | None = None  # Once the data are known: see `for_data`.

    @classmethod
    def of(
        cls,
        model: Model,
        reference_frequency: float | None,
        lowest: float,
        has_tides: bool,
        is_aligned: bool,
        is_eccentric: bool,
    ) -> Self:
        """`lowest` is where the band will start, at the least. If the prior `is_aligned`, so is the
        guide."""
        if (
            model.is_given_at_start
            and (reference_frequency := reference_frequency or lowest) > lowest
        ):
            raise InputError(
                f"{model.name} starts at its reference frequency, which is above the band's start: "
                f"give --minimum-frequency {reference_frequency:g}, or --reference-frequency "
                f"{lowest:g}"
            )
        name = _GUIDES[model.precesses and not is_aligned, model.has_higher_modes and not has_tides]
        guide = Waveform.named(name, reference_frequency or _REFERENCE_FREQUENCY, has_tides)
        if is_eccentric:
            guide = replace(guide, eccentric_frequency=guide.reference_frequency)
        return cls(**_fields_of(guide), model=model)

    @property
    def name(self) -> str:
        return self.model.name

    @property
    def guide(self) -> Waveform:
        return Waveform(**_fields_of(self))

    @property
    def is_plain(self) -> bool:
        return False

    @property
    def plain(self) -> Waveform:
        return self.guide.plain

    @property
    def shaping_angles(self) -> tuple[str, ...]:
        return self.guide.shaping_angles or ("cos_theta_jn",)

    def harmonics(self, *arguments: Any) -> list[Array]:
        return self.guide.harmonics(*arguments)

    def for_data(self, frequencies: Array, start: float, total_mass: float) -> Self:
        """For an event's `frequencies`, and sources no lighter than this. A time-domain model must
        `start` there for its higher modes' sake."""
        model, (low, top) = self.model, frequencies[[0, -1]]
        if model.is_in_time:
            top = 2 ** np.ceil(np.log2(max(top, min(_RINGDOWN / total_mass, _HIGHEST_TOP))))
        start = min(start if model.is_in_time else low, low, self.reference_frequency)
        start = model.arguments.get("minimum_frequency", start)
        start = self.reference_frequency if model.is_given_at_start else start
        top = model.arguments.get("maximum_frequency", top)
        numbers = frequencies[1] - frequencies[0], start, top, self.reference_frequency
        return replace(self, grid=Grid(*map(float, numbers)))

    def described(self) -> dict[str, Any]:
        arguments = dict(self.model.arguments)
        if self.grid:
            arguments |= {"minimum_frequency": self.grid.start, "maximum_frequency": self.grid.top}
        return super().described() | {"arguments": arguments, "guide": self.guide.name}

    def polarizations(self, frequencies: Array, source: Source, by_sequence: bool = False) -> Array:
        """h_plus and h_cross times the distance in Mpc, shape (sources, 2, frequencies). One that
        the model fails to make is zero. `by_sequence` is for `LalGenerator.on_sequence`."""
        grid = self.grid
        if grid is None:  # The signal is to be whole in m = 3, on evenly spaced frequencies.
            lightest = float(np.min(source.mass_1 + source.mass_2))
            start = frequencies[0] * 2 / min(max(self.orders), 3)
            grid = self.for_data(frequencies, start, lightest).grid
        assert grid
        own = calls_of(self.physical(source), self.reference_frequency)
        strain = calls.make(self.model.generator, [*own], grid, frequencies, by_sequence)
        return strain * source.distance[:, None, None]

    def _both(self, frequencies: Array, source: Source) -> Array:
        return self.polarizations(frequencies, source)


def _fields_of(waveform: Waveform) -> dict[str, Any]:
    return {item.name: getattr(waveform, item.name) for item in fields(Waveform)}
