"""The choices of one inference. Each is declared here, once, with its help, default and limits.

The numerical libraries load only when a prior or a waveform is asked for, so `--help` is quick.
"""

import json
import secrets
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from os import PathLike, fspath
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import TypeAdapter

from labrador import option_values
from labrador.errors import InputError
from labrador.model import automatic
from labrador.model.automatic import AUTO, BLACK_HOLE_WAVEFORM, STARS_WAVEFORM
from labrador.model.limits import (
    ANY_MASS,
    BAND,
    CHIRP_MASS_MAX,
    COSMOLOGIES,
    DETECTORS,
    DISTANCE_MAX,
    MASS_RATIO_MIN,
    NEUTRON_STAR_MAX,
    PAPER_RANGES,
    PLANNED_DETECTORS,
    TIDAL_CHIRP_MASS_MAX,
    WIDE_RANGES,
    WIDEST_BAND,
    Ranges,
)
from labrador.option_values import Convention, for_each_detector
from labrador.options import Option, declared, suggestion
from labrador.priors.domain import for_model
from labrador.priors.table import PriorTable, is_prior_dict

if TYPE_CHECKING:
    from labrador.model.external.models import Model
    from labrador.model.prior import Prior
    from labrador.model.waveform import Waveform

OWN_PRIORS = "lvk", "paper"

_MOST_DRAWS = 10_000_000  # At 128 bytes a row, 1.3 GB of samples.
_LVK_SPIN_MAX, _DEFORMABILITY_MAX = 0.99, 5000.0  # As in the LVK's catalogues.
_NARROWEST_BAND = 2.5  # Its top over its bottom. The search needs over an octave to fit a chirp.

# A trained model knows one waveform, one band and the whole sky. Importance weights can change the
# likelihood and the prior, but not the parameters that are drawn.
_ADAPTING = ("refined", "nested")
_WEIGHTED = (*_ADAPTING, "reweighted")
_PAPER = {"waveform": "IMRPhenomXAS", "prior": "paper", "tides": False}  # Every method takes these.

Frequency = float | Mapping[str, float] | None


def _prior(given: Any) -> Any:
    """A file's name stays text until the cosmology is known."""
    if is_prior_dict(given):
        from labrador.priors.reader import table_of

        return table_of(given, type(given).__name__)
    if isinstance(given, Mapping):
        if "parameters" not in given:
            raise ValueError("should be a name, a file, or a bilby PriorDict")
        return TypeAdapter(PriorTable).validate_python(given)
    given = fspath(given) if isinstance(given, PathLike) else given
    name = given.strip().lower() if isinstance(given, str) else None
    return name if name in OWN_PRIORS else given


@dataclass(frozen=True, kw_only=True)
class Settings:
    waveform: Annotated[
        str | Callable[..., Any],
        Option(
            f"{AUTO}, or any model of LAL or gwsignal, in any letter case. {AUTO} is "
            f"{STARS_WAVEFORM} with tides for two neutron stars, and otherwise "
            f"{BLACK_HOLE_WAVEFORM}.",
            "NAME",
            methods=_ADAPTING,
            parse=automatic.waveform_name,
        ),
    ] = AUTO
    waveform_arguments: Annotated[
        Mapping[str, Any] | None,
        Option(
            "One of the named model's own options, as bilby takes it. Repeat.",
            "KEY=VALUE",
            form="keywords",
            flag="--waveform-argument",
            methods=("refined",),
            parse=option_values.waveform_arguments,
        ),
    ] = None
    tides: Annotated[
        bool | None,
        Option(
            "Add tides, and sample both deformabilities. The chirp mass is then at most "
            f"{TIDAL_CHIRP_MASS_MAX:g}.",
            unset=f"as {AUTO} chooses, or on for a model that is named for neutron stars",
            methods=_ADAPTING,
        ),
    ] = None
    max_neutron_star_mass: Annotated[
        float,
        Option(
            "A heavier body has no deformability. In detector-frame solar masses.",
            "M",
            (1, ANY_MASS),
            methods=_ADAPTING,
        ),
    ] = NEUTRON_STAR_MAX
    reference_frequency: Annotated[
        float | None,
        Option(
            "Where the phase and the spins are defined, in Hz.",
            "F",
            (5, 500),
            "100 for IMRPhenomXAS, 20 for the others",
        ),
    ] = None
    minimum_frequency: Annotated[
        Frequency,
        Option(
            "The start of the band in Hz, for all detectors or as H1=F. Repeat.",
            "F",
            (WIDEST_BAND[0], 200),
            f"{BAND[0]:g}, or where the strain is calibrated from",
            form="list",
            methods=_WEIGHTED,
            parse=option_values.number_by_detector,
        ),
    ] = None
    maximum_frequency: Annotated[
        Frequency,
        Option(
            "The end of the band in Hz, for all detectors or as H1=F. Repeat.",
            "F",
            (50, WIDEST_BAND[1]),
            f"{BAND[1]:g}, or what the sample rate allows",
            form="list",
            methods=_WEIGHTED,
            parse=option_values.number_by_detector,
        ),
    ] = None
    duration: Annotated[
        float | None,
        Option(
            "The length of the segment.",
            "SECONDS",
            (4, 256),
            "the shortest that holds the signal, from 32",
            methods=_WEIGHTED,
        ),
    ] = None
    drift_correction: Annotated[
        bool, Option("Scale an estimated PSD to the noise around the event.")
    ] = True
    calibration_convention: Annotated[
        Convention | Mapping[str, Convention] | None,
        Option(
            "What the factors of --calibration multiply: data or template, for all detectors or "
            "as V1=NAME. Repeat.",
            "NAME",
            unset="template for V1, data for the others",
            form="list",
            parse=option_values.convention_by_detector,
        ),
    ] = None

    chirp_mass: Annotated[
        float | None,
        Option(
            "Where the search starts, detector frame. A wrong hint only costs time.",
            "MC",
            WIDE_RANGES.chirp_mass,
            "the catalogue's, if any",
        ),
    ] = None
    chirp_mass_range: Annotated[
        tuple[float, float] | None,
        Option(
            "The prior's range, detector frame. The search covers 1 to 300.",
            "LO HI",
            (0.8, CHIRP_MASS_MAX),
            "{:g} {:g}, or {:g} {:g} for paper".format(
                *WIDE_RANGES.chirp_mass, *PAPER_RANGES.chirp_mass
            ),
            form="pair",
            parse=option_values.chirp_mass_range,
        ),
    ] = None
    q_min: Annotated[
        float | None,
        Option(
            "The prior's least mass ratio.",
            "Q",
            (MASS_RATIO_MIN, 0.95),
            f"{WIDE_RANGES.mass_ratio_min:g}, or {PAPER_RANGES.mass_ratio_min:g} for paper",
        ),
    ] = None
    prior: Annotated[
        PriorTable | str | PathLike[str] | Mapping[str, Any] | None,
        Option(
            "lvk, paper, a bilby .prior file, or one of bilby_pipe's standard names. lvk has "
            "isotropic spins, and is uniform in comoving volume. With reweighted it has the ranges "
            "of paper.",
            "PRIOR",
            is_path=True,
            unset="lvk, or paper for reweighted and amortized",
            methods=_WEIGHTED,
            parse=_prior,
        ),
    ] = None
    cosmology: Annotated[
        str,
        Option(
            f"For redshifts and comoving volumes: {', '.join(COSMOLOGIES)}.",
            "NAME",
            parse=option_values.cosmology_name,
        ),
    ] = COSMOLOGIES[0]
    max_spin: Annotated[
        float | None,
        Option(
            "The largest spin. 0.05 gives the usual low-spin prior.",
            "CHI",
            (0.01, 1),
            f"{_LVK_SPIN_MAX}, or 1 for paper",
            methods=_WEIGHTED,
        ),
    ] = None
    max_distance: Annotated[
        float | None,
        Option(
            "The prior's largest luminosity distance.",
            "MPC",
            (1, DISTANCE_MAX),
            f"{WIDE_RANGES.distance_max:g}, or {PAPER_RANGES.distance_max:g} for paper",
        ),
    ] = None
    strict_limits: Annotated[
        bool,
        Option("Distrust a posterior that your own limits cut, as one that the default ones cut."),
    ] = False
    sky: Annotated[
        tuple[float, float] | tuple[str, str] | None,
        Option(
            "A known position, in radians or as 13:09:48.1 -23:22:53.",
            "RA DEC",
            unset="the whole sky",
            form="pair",
            methods=_ADAPTING,
            parse=option_values.sky_position,
        ),
    ] = None

    method: Annotated[
        Literal["amortized", "reweighted", "refined", "nested"], Option("How to sample.")
    ] = "refined"
    n_eff: Annotated[
        int,
        Option("Effective samples wanted. For amortized, the samples.", "N", (1, _MOST_DRAWS)),
    ] = 1000
    max_draws: Annotated[
        int, Option("The most draws. For nested, likelihood calls.", "N", (1, _MOST_DRAWS))
    ] = 2_000_000
    seed: Annotated[
        int | None,
        Option(
            "Repeats a result exactly, on one machine and with the same libraries.",
            "N",
            (0, float("inf")),
            "random and recorded, or 0 for a run that can resume",
        ),
    ] = None
    psd_correction: Annotated[
        bool, Option("Apply the paper's r_k(f). It changes a model's draws, never the likelihood.")
    ] = True
    marginalize: Annotated[
        bool,
        Option(
            "Let cogwheel integrate the extrinsic parameters. Without it nested samples all 11.",
            methods=("nested",),
        ),
    ] = True
    live_points: Annotated[int, Option("For nested.", "N", (100, 100_000))] = 1000

    def __post_init__(self) -> None:
        """Fill in the defaults that follow from the method."""
        if self.prior is None:
            object.__setattr__(self, "prior", "lvk" if self.adapts else _PAPER["prior"])
        if self.waveform == AUTO and not self.adapts:
            object.__setattr__(self, "waveform", _PAPER["waveform"])

    @classmethod
    def checked(cls, **given: Any) -> Self:
        """From values as users give them, with a seed chosen. None stands for the default."""
        options = declared(cls)
        for name in given.keys() - options.keys():
            raise InputError(f"there is no choice called {name}{suggestion(name, options)}")
        settings = cls(
            **{name: options[name].checked(v) for name, v in given.items() if v is not None}
        )
        if settings.tides is None and settings._is_of_stars:
            settings = replace(settings, tides=True)
        settings._refuse_contradictions()
        if settings.prior not in OWN_PRIORS:
            settings = settings._with_table()
        if settings.external:
            settings._refuse_for_the_model()
        if settings.seed is not None:
            return settings
        # A long run is resumed by its seed, so the same call must repeat that.
        may_resume = settings.method == "nested" or settings.external
        return replace(settings, seed=0 if may_resume else secrets.randbits(32))

    @classmethod
    def stored(cls, described: Mapping[str, Any]) -> Self:
        """From a result's summary. A prior file is code, so a result may not name one."""
        prior = described.get("prior") or "lvk"
        if not isinstance(prior, Mapping) and prior not in OWN_PRIORS:
            raise InputError(
                f"a result cannot have the prior {prior!r:.60}: its summary was edited"
            )
        return cls.checked(**described)

    def _with_table(self) -> Self:
        """With the user's own prior read, and known to be one that these settings can follow."""
        if not self.adapts:
            raise InputError(f"--method {self.method} takes only --prior lvk or paper")
        if isinstance(table := self.prior, str):
            from labrador.priors.reader import read_prior

            table = read_prior(table, self.cosmology)
        assert isinstance(table, PriorTable)
        own = replace(self, prior=table)
        table.check_further(own.external.further if own.external else (), self.waveform_name)
        for name, item in declared(Settings).items():
            if getattr(self, name) is not None and (names := table.in_place_of(item.flag)):
                raise table.refusal(names[0], f"is also set by {item.flag}")
        if table.has_tides is not None and self.tides not in (None, table.has_tides):
            raise table.refusal(table.on_tides[0], f"contradicts --{'no-' * table.has_tides}tides")
        lines = {"precession": table.on_precession, "tides": table.on_tides * bool(table.has_tides)}
        for effect in own.lacking:
            if lines[effect]:
                raise table.refusal(lines[effect][0], f"is not a parameter of {self.waveform_name}")
        tides = self.tides if table.has_tides is None else table.has_tides
        settings = replace(self, prior=table, tides=tides)
        settings.inference_prior  # noqa: B018  It refuses the rest.
        return settings

    def _refuse_contradictions(self) -> None:
        for name, item in declared(type(self)).items():
            value, methods = getattr(self, name), item.option.methods or (self.method,)
            if self.method not in methods and value not in (item.default, _PAPER.get(name)):
                raise InputError(
                    f"{item.as_typed(value)} cannot be used with --method {self.method}"
                )
        if self.waveform_arguments and self.waveform == AUTO:
            raise InputError("--waveform-argument needs a --waveform that is named")
        if self._untried and self.method != "refined":
            raise InputError(f"--waveform {self.waveform_name} needs --method refined")
        if self.tides and not self._is_of_stars and "tides" in self.lacking:
            raise InputError(f"--tides cannot be used with --waveform {self.waveform_name}")
        if self.tides and self.chirp_mass_range and self.chirp_mass_range[1] > TIDAL_CHIRP_MASS_MAX:
            raise InputError(
                f"with --tides, --chirp-mass-range must end by {TIDAL_CHIRP_MASS_MAX:g}"
            )
        for detector in DETECTORS:
            low = self.minimum_frequencies.get(detector, BAND[0])
            high = self.maximum_frequencies.get(detector, BAND[1])
            if high < _NARROWEST_BAND * low:
                fault = "too narrow" if high > low else "empty"
                raise InputError(
                    f"the band from {low:g} to {high:g} Hz is {fault}: "
                    f"--maximum-frequency must be at least {_NARROWEST_BAND:g} times "
                    "--minimum-frequency"
                )

    def _refuse_for_the_model(self) -> None:
        if self.table and self.prior == "paper":
            raise InputError(f"--prior paper cannot be used with --waveform {self.waveform_name}")
        self.inference_prior, self.signal_model  # noqa: B018  They refuse the rest.

    @property
    def waveform_name(self) -> str:
        if isinstance(self.waveform, str):
            return self.waveform
        from labrador.model.external.models import function_name

        return function_name(self.waveform)

    @property
    def _untried(self) -> "Model | None":
        if automatic.built_in(self.waveform) and not self.waveform_arguments:
            return None
        from labrador.model.external.models import untried

        return untried(self.waveform, json.dumps(self.waveform_arguments or {}))

    @cached_property
    def external(self) -> "Model | None":
        """The waveform, unless it is a built-in one with no arguments."""
        if not (model := self._untried):
            return None
        from labrador.model.external.trials import tried

        own = self.prior if isinstance(self.prior, PriorTable) else None
        table = for_model(own, model) if model.further else None
        entries = table.parameters.items() if table else ()
        middles = [(k, (e.values[0] + e.values[-1]) / 2) for k, e in entries if k in model.further]
        return tried(model, tuple(middles))

    @property
    def _is_of_stars(self) -> bool:
        if self.waveform != AUTO and (model := self._untried):
            return model.is_of_stars
        return "NRTidal" in self.waveform_name

    @property
    def lacking(self) -> list[str]:
        """Which of "precession" and "tides" the waveform cannot have."""
        if model := self.external:
            return ["precession"] * (not model.precesses) + ["tides"] * (not model.takes_tides)
        return automatic.lacking(self.waveform_name)

    @property
    def adapts(self) -> bool:
        """Whether the method samples without a trained model, and so takes any waveform."""
        return self.method in _ADAPTING

    def with_tides(self, has_tides: bool) -> Self:
        """With a named waveform in place of `AUTO`."""
        name = automatic.chosen(self.waveform_name, has_tides, self._is_aligned)
        return replace(
            self, waveform=name if self.waveform == AUTO else self.waveform, tides=has_tides
        )

    @property
    def _is_aligned(self) -> bool:
        table = self.table
        return bool(table and all(map(table.is_aligned, "12")) and not table.on_precession)

    @cached_property
    def table(self) -> PriorTable | None:
        """The user's own prior, or one that the waveform calls for."""
        own = self.prior if isinstance(self.prior, PriorTable) else None
        return for_model(own, self.external) if self.external else own

    @property
    def minimum_frequencies(self) -> dict[str, float]:
        """For each detector that was given one."""
        return for_each_detector(self.minimum_frequency)

    @property
    def maximum_frequencies(self) -> dict[str, float]:
        return for_each_detector(self.maximum_frequency)

    @property
    def signal_model(self) -> "Waveform":
        """Until the data have chosen, `AUTO` has tides only if they were asked for."""
        from labrador.model.waveform import Waveform

        has_tides, frequency = bool(self.tides), self.reference_frequency
        if self.external:
            from labrador.model.external.waveform import External

            starts = {"H1": BAND[0], "L1": BAND[0]} | self.minimum_frequencies
            lowest = min(starts.get(name, BAND[1]) for name in ("H1", "L1", *PLANNED_DETECTORS))
            is_eccentric = bool(self.table and self.table.among("eccentricity"))
            kind = has_tides, self._is_aligned, is_eccentric
            model: Waveform = External.of(self.external, frequency, lowest, *kind)
        else:
            name = automatic.chosen(self.waveform_name, has_tides, self._is_aligned)
            model = Waveform.named(name, frequency, has_tides)
        is_given = self.max_neutron_star_mass != NEUTRON_STAR_MAX
        if self.table and self.table.has_tides and not is_given:  # It says which bodies have them.
            return replace(model, neutron_star_max=ANY_MASS)
        return replace(model, neutron_star_max=self.max_neutron_star_mass)

    @property
    def default_ranges(self) -> Ranges:
        return WIDE_RANGES if self.prior != "paper" and self.adapts else PAPER_RANGES

    @cached_property
    def inference_prior(self) -> "Prior":
        """For all but the time, which needs `prior_around`."""
        return self.prior_around(None)

    def prior_around(self, gps: float | None) -> "Prior":
        """The same for every method, so that their evidences can be compared."""
        from labrador.model.prior import Prior

        is_lvk, default = self.prior != "paper", self.default_ranges
        lightest, heaviest = self.chirp_mass_range or default.chirp_mass
        prior = Prior(
            (lightest, min(heaviest, TIDAL_CHIRP_MASS_MAX) if self.tides else heaviest),
            self.q_min or default.mass_ratio_min,
            distance_max=self.max_distance or default.distance_max,
            spins="isotropic" if is_lvk else "flat_chi_eff",
            spin_max=self.max_spin or (_LVK_SPIN_MAX if is_lvk else 1.0),
            volume="comoving" if is_lvk else "luminosity",
            deformability_max=_DEFORMABILITY_MAX if self.tides else None,
            sky=self.sky and option_values.sky_position(self.sky),
            cosmology=self.cosmology,
        )
        if not self.table:
            return prior
        from labrador.priors.completion import prior_of

        return prior_of(self.table, prior, "phi_jl" in self.signal_model.shaping_angles, gps)

    def described(self) -> dict[str, Any]:
        """For a result's summary. `checked` takes it back."""
        named = asdict(replace(self, waveform=self.waveform_name))
        return {k: [*v] if isinstance(v, tuple) else v for k, v in named.items()}
