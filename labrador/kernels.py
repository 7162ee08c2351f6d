"""Calls of the hot loops, which are in C and are compiled when labrador is installed.

Each C file lies beside the module that uses it. A kernel declares the shapes of its arrays,

    KERNEL(scaled, axis n, axis m, const double rows[n][m], double factor, double result[n][m])

and `kernel("scaled")(rows, 2.0)` gives `result`. The arguments follow that order, without the axes,
which come from the shapes or else from keywords. An array that is not `const` is changed in place
if it is given, and starts as zeros if it is not. Those are returned, unless they are named `work`
and something. Every type and shape is checked, and Python's lock is free during the call.
"""

import ctypes
import hashlib
import re
from collections.abc import Callable
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

_TYPES: dict[str, Any] = {
    "double": np.float64,
    "float": np.float32,
    "complex128": np.complex128,
    "complex64": np.complex64,
    "size": np.intp,
    "address": np.intp,
    "uint16_t": np.uint16,
    "_Bool": np.bool_,
}
_PARAMETER = re.compile(r"(const )?(\w+) (\w+)(.*)")

Shapes = tuple[tuple[int, ...], ...]


def _built(name: str) -> ctypes.CDLL:
    if not (found := find_spec(f"labrador.{name}")):
        raise ImportError("labrador's C code has not been compiled: run make install")
    return ctypes.CDLL(found.origin)


def _text(library: ctypes.CDLL, name: str) -> str:
    return ctypes.string_at(ctypes.byref(ctypes.c_char.in_dll(library, name))).decode()


@cache
def _library() -> ctypes.CDLL:
    library = _built("_kernels")
    # Only a checkout has the source, and that may have changed since it was compiled.
    if Path(__file__).with_suffix(".c").exists():
        source = b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.[ch]"))))
        if _text(library, "labrador_digest") != hashlib.sha256(source).hexdigest():
            raise ImportError("labrador's C code has changed: run make install")
    return _built("_kernels_avx2") if library.labrador_has_avx2() else library


def constant(name: str) -> Any:
    """One that the C code has `SHARED`. A whole number is an `int`."""
    value = ctypes.c_double.in_dll(_library(), f"labrador_{name}").value
    return int(value) if value.is_integer() else value


def kernel(name: str) -> Callable[..., Any]:
    declared = _text(_library(), f"labrador_{name}_parameters").split(",")
    parameters = [_PARAMETER.findall(text.strip())[0] for text in declared]
    axes = [own for _, kind, own, _ in parameters if kind == "axis"]  # They come first.
    rest = parameters[len(axes) :]
    lengths = [re.findall(r"\[(.*?)\]", brackets) for *_, brackets in rest]
    types = [_TYPES[kind] if brackets else None for _, kind, _, brackets in rest]
    is_written = [bool(brackets and not const) for const, _, _, brackets in rest]
    returned = [k for k, row in enumerate(rest) if is_written[k] and not row[2].startswith("work")]
    function = getattr(_library(), f"labrador_{name}")
    function.restype, function.argtypes = (
        None,
        [
            ctypes.c_double if (kind, brackets) == ("double", "") else ctypes.c_ssize_t
            for _, kind, _, brackets in parameters
        ],
    )

    @cache
    def formula() -> Any:
        tuples = "".join(f"({''.join(f'{x},' for x in own)})," for own in lengths)
        return compile(tuples.replace("/", "//"), name, "eval")

    @lru_cache(64)
    def resolved(given: Shapes, **known: int) -> tuple[list[int], Shapes]:
        for own, shape in zip(lengths, given, strict=False):
            known = dict(zip(own, shape, strict=False)) | known
        shapes = eval(formula(), known)  # The text is the library's own.
        if shapes[: len(given)] != given or not all(is_written[len(given) :]):
            raise ValueError(f"{name} takes the shapes {shapes}, and not {given}")
        return [known[axis] for axis in axes], shapes

    def call(*arguments: Any, **known: int) -> Any:
        values = [*arguments]
        for k, value in enumerate(arguments):
            if is_written[k]:
                if value.dtype != types[k] or not value.flags.carray:
                    raise ValueError(f"{name} cannot write to this {rest[k][2]}")
            elif types[k]:
                values[k] = np.ascontiguousarray(value, types[k])
        sizes, shapes = resolved(tuple([getattr(x, "shape", ()) for x in values]), **known)
        values += [np.zeros(shapes[k], types[k]) for k in range(len(values), len(rest))]
        function(*sizes, *[x.ctypes.data if t else x for x, t in zip(values, types, strict=True)])
        return values[returned[0]] if len(returned) == 1 else tuple(values[k] for k in returned)

    return call
