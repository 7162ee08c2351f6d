"""A trained model, and the folder that holds it (`docs/formats.md`)."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from labrador import storage
from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model.source import Source
from labrador.neural.config import Config, parse_config
from labrador.neural.coordinates.folding import N_LABELS, unfold
from labrador.neural.coordinates.transform import Transform
from labrador.neural.features.compression import Compression
from labrador.neural.features.pose import Pose
from labrador.neural.features.representation import Representation
from labrador.neural.model.autoregressive import AutoregressiveFlow
from labrador.neural.model.flow import Flow
from labrador.neural.model.rescaler import Rescaler
from labrador.neural.model.unfolder import Unfolder

SHIPPED_MODELS = Path(__file__).parent / "shipped"
DEFAULT_MODELS = ("low-mass", "high-mass")  # Lightest first.
# Of the published design. One is used only when it is named.
PAPER_MODELS = ("paper-low-mass", "paper-high-mass")
DESCRIPTION, _ARRAYS, _TREES = "model.json", "arrays.safetensors", "unfolder.json"


def model_folder(path: Path) -> Path:
    """From a model's folder, that of the training run that made it, or a shipped model's name."""
    shipped = [] if path.exists() or len(path.parts) != 1 else [SHIPPED_MODELS / path]
    for folder in (path / "model", path, *shipped):
        if (folder / DESCRIPTION).is_file():
            return folder
    if shipped and str(path) in PAPER_MODELS:
        raise InputError(
            f"this release does not ship {path}: make it with "
            f"`labrador train {path}-cpu --out DIR`, and name DIR instead"
        )
    raise InputError(f"{path} is not a model: it has no {DESCRIPTION}")


def flow_from_arrays(config: Config, arrays: Mapping[str, Array]) -> Flow | AutoregressiveFlow:
    return (Flow if config.flow.kind == "spline" else AutoregressiveFlow).from_arrays(arrays)


@dataclass(frozen=True)
class Model:
    """The amortized posterior q(theta | d). `features` and `pose` are one row, of one event."""

    representation: Representation
    compression: Compression
    rescaler: Rescaler
    flow: Flow | AutoregressiveFlow
    unfolder: Unfolder
    provenance: dict[str, Any]

    @property
    def config(self) -> Config:
        return self.representation.config

    @property
    def transform(self) -> Transform:
        return self.unfolder.transform

    def sample(
        self, features: Array, pose: Pose, count: int, rng: np.random.Generator
    ) -> tuple[Source, Array]:
        """Draws and their log density. A draw that is no binary has NaN parameters."""
        rows = np.arange(count)
        pose = pose[np.zeros(count, dtype=int)]
        inputs = self.rescaler.preconditioner.inputs(features)[0]
        rescaled, log_density = self.flow.sample(inputs, count, rng)
        with np.errstate(all="ignore"):
            folded, log_rescaling = self.rescaler.inverse(rescaled, features)
            probabilities = self.unfolder.probabilities(folded, rescaled, features, pose)
            passed = probabilities.cumsum(axis=1) < rng.random((count, 1))
            labels = np.minimum(passed.sum(axis=1), N_LABELS - 1)
            points = unfold(folded, labels)
            source = self.transform.inverse(points, pose, features)
            log_density += log_rescaling + np.log(probabilities[rows, labels])
            return source, log_density + self.transform.log_jacobian(source, points)

    def save(self, folder: Path) -> None:
        """The description goes last, so a folder that has one is complete."""
        arrays = (
            storage.with_prefix("representation", self.representation.to_arrays())
            | storage.with_prefix("compression", asdict(self.compression))
            | storage.with_prefix("rescaler", self.rescaler.to_arrays())
            | storage.with_prefix("flow", self.flow.to_arrays())
        )
        storage.write_arrays(folder / _ARRAYS, "model", arrays)
        with storage.atomic(folder / _TREES) as temporary:
            temporary.write_bytes(self.unfolder.trees)
        config = self.config.model_dump(mode="json")
        # The curves themselves are among the arrays; where they were on disk is nobody's business.
        config["noise"]["asd"] = {name: Path(at).name for name, at in self.config.noise.asd.items()}
        description = {
            "config": config,
            "provenance": self.provenance,
            "sha256": {name: storage.checksum(folder / name) for name in (_ARRAYS, _TREES)},
        }
        storage.write_json(folder / DESCRIPTION, "model", description)

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read what `model_folder` finds."""
        folder = model_folder(folder)
        description = storage.read_json(folder / DESCRIPTION, "model")
        try:
            for name in (_ARRAYS, _TREES):
                if storage.checksum(folder / name) != description["sha256"][name]:
                    raise InputError(f"{folder / name} is damaged: its checksum has changed")
            config = parse_config(description["config"], folder / DESCRIPTION)
            arrays = storage.read_arrays(folder / _ARRAYS, "model")
            representation = Representation.from_arrays(
                config, storage.under_prefix("representation", arrays)
            )
            trees = (folder / _TREES).read_bytes()
            fingerprint = storage.checksum(folder / DESCRIPTION)
            return cls(
                representation,
                Compression(**storage.under_prefix("compression", arrays)),
                Rescaler.from_arrays(config.rescaler, storage.under_prefix("rescaler", arrays)),
                flow_from_arrays(config, storage.under_prefix("flow", arrays)),
                Unfolder(config.unfolder, Transform.of(representation), trees),
                description["provenance"] | {"sha256": fingerprint},
            )
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from error
        except (KeyError, TypeError) as error:
            raise InputError(f"the model in {folder} is incomplete: {error}") from error


def is_shipped(name: str) -> bool:
    return (SHIPPED_MODELS / name / DESCRIPTION).is_file()


def shipped_models() -> list[Model]:
    """The default models, lightest first."""
    return [Model.load(SHIPPED_MODELS / name) for name in DEFAULT_MODELS]
