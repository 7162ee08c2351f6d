"""Atomic writes, and the two containers of everything stored: versioned JSON and arrays."""

import fcntl
import hashlib
import io
import json
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from labrador.arrays import Array
from labrador.errors import InputError

# The version that this release writes of each format; it reads that one and all before it.
FORMAT_VERSIONS = {
    "config": 1,
    "settings": 1,
    "model": 1,
    "run": 2,
    "result": 2,
    "injection": 1,
    "checkpoint": 1,
    "comparison": 1,
    "batch": 1,
    "listing": 1,
    "validation": 1,
    "replication": 1,
    "site": 1,
    "profile": 1,
}

# What libraries raise on a file that is not what they expect.
DAMAGE = (
    EOFError,
    RuntimeError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    OverflowError,
    SyntaxError,  # This and the next are NumPy's, for a damaged header.
    TokenError,
)

# Within a result's folder; and within that one, for a costly model.
CHECKPOINTS, INTEGRALS = "checkpoints", "integrals"
_LOCK = ".labrador.lock"


@contextmanager
def reading(path: Path, what: str = "") -> Iterator[None]:
    """Whatever a library finds wrong with the file becomes an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (OSError, *DAMAGE) as error:
        reason = error.strerror if isinstance(error, OSError) and error.filename else error
        taken = f" as a {what}" if what else ""
        raise InputError(f"cannot read {path}{taken}: {reason!s:.200}") from error


def flush(path: Path) -> None:
    """To the disk, so that a file renamed into place is whole even after a power cut."""
    with path.open("rb") as file:
        os.fsync(file.fileno())


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary name that replaces `path` only if the block ends without an error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{secrets.token_hex(4)}.{path.name}")
    try:
        yield temporary
        flush(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def user_path(text: str | os.PathLike[str]) -> Path:
    """With `~` expanded where it names a home folder."""
    if "\0" in str(text):
        raise InputError(f"{str(text)[:60]!r} is not a path")
    return Path(os.path.expanduser(text))  # noqa: PTH111, as pathlib raises for an unknown user.


def check_writable(folder: Path) -> None:
    """Refuse an output folder before any work is spent, without creating it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"cannot write to {folder}: {existing} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {folder}: permission denied")


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep every other run out of an output folder. It lasts only if something is written there.

    The lock is the operating system's, so it ends with the process, however that ends.
    """
    check_writable(folder)
    with ExitStack() as stack:
        for path in (*reversed(folder.parents), folder):
            if not path.exists():
                stack.callback(_remove_if_empty, path)
        folder.mkdir(parents=True, exist_ok=True)
        file = stack.enter_context((lock := folder / _LOCK).open("ab"))
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # A run that ended just now has removed the file that was opened.
            is_ours = os.path.samestat(os.fstat(file.fileno()), lock.stat())
        except (BlockingIOError, FileNotFoundError):
            is_ours = False
        except OSError:  # Some clusters mount their file systems without locks.
            is_ours = True
        if not is_ours:
            raise InputError(f"another run is writing to {folder}: wait, or choose another --out")
        try:
            yield
        finally:
            lock.unlink(missing_ok=True)


@contextmanager
def new_hdf5(path: Path, **options: Any) -> Iterator[Any]:
    """It is built in memory, since HDF5 crashes the process after a write to a full disk."""
    import h5py

    with h5py.File(buffer := io.BytesIO(), "w", **options) as file:
        yield file
    path.write_bytes(buffer.getbuffer())


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def stamp(kind: str) -> dict[str, Any]:
    return {"format": f"labrador-{kind}", "format_version": FORMAT_VERSIONS[kind]}


def check_stamp(document: Any, kind: str, path: Path) -> None:
    if not isinstance(document, dict) or document.get("format") != f"labrador-{kind}":
        raise InputError(f"{path} is not a labrador {kind} file")
    check_version(document.get("format_version"), kind, path)


def check_version(version: Any, kind: str, path: Path) -> None:
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path}: format_version must be a whole number from 1, not {version!r}")
    if version > FORMAT_VERSIONS[kind]:
        raise InputError(
            f"{path} has {kind} format version {version!r}, and this labrador reads up to "
            f"version {FORMAT_VERSIONS[kind]}: upgrade labrador"
        )


def write_json(path: Path, kind: str, document: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(stamp(kind) | dict(document), indent=1, allow_nan=False) + "\n")


def read_json(path: Path, kind: str) -> dict[str, Any]:
    try:
        document: dict[str, Any] = json.loads(path.read_bytes().rstrip(b"\x1a"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from error
    check_stamp(document, kind, path)
    return document


def write_arrays(
    path: Path, kind: str, arrays: Mapping[str, Array], notes: Mapping[str, Any] | None = None
) -> None:
    """Write a safetensors file whose header carries the format version and JSON `notes`."""
    contiguous = {name: np.require(array, requirements="C") for name, array in arrays.items()}
    header = {"labrador": json.dumps(stamp(kind) | dict(notes or {}))}
    with atomic(path) as temporary:
        temporary.write_bytes(safetensors.numpy.save(contiguous, metadata=header))


@contextmanager
def _opened(path: Path, kind: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    try:
        with safetensors.safe_open(path, "numpy") as file:
            header = json.loads((file.metadata() or {}).get("labrador", "null"))
            check_stamp(header, kind, path)
            yield file, {key: value for key, value in header.items() if key not in stamp(kind)}
    except (OSError, json.JSONDecodeError, safetensors.SafetensorError) as error:
        raise InputError(f"cannot read {path}: {error}") from error


def read_arrays(path: Path, kind: str) -> dict[str, Array]:
    with _opened(path, kind) as (file, _):
        return {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118


def read_notes(path: Path, kind: str) -> dict[str, Any]:
    with _opened(path, kind) as (_, notes):
        return notes


def with_prefix(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def under_prefix(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    start = f"{prefix}."
    return {name[len(start) :]: array for name, array in arrays.items() if name.startswith(start)}
