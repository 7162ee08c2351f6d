"""The settings of a model and of its training. Every default is the paper's choice, where it
states one; `docs/configuration.md` explains each setting."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from labrador.errors import InputError
from labrador.schema import BUILTIN_CURVE_PREFIX, Range, Section, read_toml, validated
from labrador.storage import check_version, user_path

SHIPPED_CONFIGS = Path(__file__).parents[1] / "configs"

DetectorName = Literal["H1", "L1", "V1", "K1"]

# These are not written out at their defaults, so that a run of a release without them keeps its
# fingerprint.
Switch = Annotated[bool, Field(exclude_if=lambda is_on: not is_on)]
Thinning = Annotated[int, Field(ge=1, le=100, exclude_if=lambda thinning: thinning == 1)]


class NoiseSettings(Section):
    """The training noise. `features.noise_family` defines the spreads."""

    asd: dict[DetectorName, str] = Field(
        {"H1": "cogwheel:asd_H_O4", "L1": "cogwheel:asd_L_O4"}, min_length=2, max_length=2
    )
    band: Range = (15.0, 1024.0)  # Hz.
    duration: float = Field(32.0, ge=32, le=1024)  # Seconds.
    level_spread: float = Field(0.0, ge=0, le=3)
    wall_spread: float = Field(0.0, ge=0, le=6)
    tilt_spread: float = Field(0.0, ge=0, le=2)

    @pydantic.field_validator("asd")
    @classmethod
    def _in_one_order(cls, asd: dict[DetectorName, str]) -> dict[DetectorName, str]:
        return dict(sorted(asd.items()))

    @pydantic.field_validator("band")
    @classmethod
    def _around_the_reference_frequency(cls, band: tuple[float, float]) -> tuple[float, float]:
        if not (10 <= band[0] <= 50 and 256 <= band[1] <= 2048):
            raise ValueError("must start between 10 and 50 Hz and end between 256 and 2048 Hz")
        return band


class ProposalSettings(Section):
    """What is simulated (table I)."""

    chirp_mass: Range  # Solar masses, detector frame.
    mass_ratio_min: float = Field(0.1, ge=0.02, lt=1)
    distance: Literal["primary", "network"] = "primary"
    snr: Range = (8.0, 50.0)
    # Chirp distance times SNR. Table I prints 3e4, which would put every simulation below SNR 5.
    chirp_distance_scale: PositiveFloat = 3e3
    orientation_power: float = Field(0.0, ge=0, le=3)
    snr_cut: Range = (8.0, 50.0)

    @pydantic.field_validator("chirp_mass")
    @classmethod
    def _within_the_search(cls, chirp_mass: tuple[float, float]) -> tuple[float, float]:
        if chirp_mass[0] < 1 or chirp_mass[1] > 120:
            raise ValueError("must lie between 1 and 120, the range of the trigger search")
        return chirp_mass


class SimulationSettings(Section):
    training: int = Field(10_000_000, ge=100)
    validation: int = Field(100_000, ge=100)
    pilot: int = Field(10_000, ge=500, le=200_000)
    chunk_size: int = Field(50_000, ge=100)


class FeatureSettings(Section):
    primary: DetectorName | Literal["loudest"] = "L1"
    intrinsic_coefficients: Literal[2, 3] = 2
    amplitude_cutoff: Range | None = None  # Hz.
    full_band_search: bool = True
    bins: int = Field(512, ge=256, le=4096)
    nodes: int = Field(100, ge=16, le=128)
    normalization: Literal["amplitude", "noise"] = "amplitude"
    svd_power: float = Field(0.999, gt=0, le=1)
    svd_max_components: PositiveInt = 512
    chirp_features: bool = False


class CoordinateSettings(Section):
    intrinsic: Literal["inspiral", "merger"]
    polarization_origin: Literal["north", "detector"] = "north"
    aligned: bool = False


class TreeSettings(Section):
    rows: int = Field(300_000, ge=100)
    rounds: PositiveInt = 100
    depth: int = Field(6, ge=1, le=16)
    learning_rate: float = Field(0.2, gt=0, le=1)


class UnfolderSettings(TreeSettings):
    exact_symmetries: bool = False
    image_features: bool = False
    thinning: Thinning = 1


class OptimizerSettings(Section):
    epochs: PositiveInt = 100
    batch_size: PositiveInt = 2048
    learning_rate: PositiveFloat = 2e-3
    weight_decay: float = Field(0.01, ge=0)
    soap: Switch = False
    thinning: Thinning = 1


class RescalerSettings(OptimizerSettings):
    layers: NonNegativeInt = 4
    width: PositiveInt = 32
    arrival_given_masses: Switch = False


class FlowSettings(OptimizerSettings):
    kind: Literal["spline", "autoregressive"] = "spline"
    transforms: PositiveInt = 5
    bins: int = Field(10, ge=2, le=64)
    width: PositiveInt = 64
    tail_bound: PositiveFloat = 3.0
    embedding: PositiveInt = 128
    blocks: PositiveInt = 2
    components: PositiveInt = 6
    half_precision: bool = False


class Config(Section):
    format_version: int = 1
    name: str = Field(min_length=1)
    seed: NonNegativeInt = 0
    noise: NoiseSettings = NoiseSettings()
    proposal: ProposalSettings
    simulations: SimulationSettings = SimulationSettings()
    features: FeatureSettings = FeatureSettings()
    coordinates: CoordinateSettings
    counterweights: TreeSettings = TreeSettings()
    rescaler: RescalerSettings = RescalerSettings()
    flow: FlowSettings = FlowSettings()
    unfolder: UnfolderSettings = UnfolderSettings()

    @property
    def detectors(self) -> tuple[str, ...]:
        return tuple(self.noise.asd)

    @pydantic.model_validator(mode="after")
    def _primary_is_in_the_network(self) -> Self:
        if self.features.primary == "loudest":
            if self.proposal.distance == "primary":
                raise ValueError('features.primary = "loudest" needs proposal.distance = "network"')
        elif self.features.primary not in self.detectors:
            raise ValueError(f"features.primary ({self.features.primary}) is not in noise.asd")
        return self


def parse_config(document: Any, path: Path) -> Config:
    if isinstance(document, dict):
        check_version(document.get("format_version", 1), "config", path)
    return validated(Config, document, path)


def load_config(path: Path) -> Config:
    """Read a TOML file, or the shipped configuration of that name."""
    if not path.is_file():
        shipped = {file.stem: file for file in sorted(SHIPPED_CONFIGS.glob("*.toml"))}
        if str(path).removesuffix(".toml") not in shipped:
            raise InputError(
                f"{path} is neither a file nor a shipped configuration ({', '.join(shipped)})"
            )
        path = shipped[str(path).removesuffix(".toml")]
    config = parse_config(read_toml(path), path)
    curves = {
        detector: curve
        if curve.startswith(BUILTIN_CURVE_PREFIX)
        else str((path.parent / user_path(curve)).resolve())
        for detector, curve in config.noise.asd.items()
    }
    return config.model_copy(update={"noise": config.noise.model_copy(update={"asd": curves})})
