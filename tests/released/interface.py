"""The public interface of whichever labrador is importable, as plain data.

It runs under a release, to record that release's interface, and under today's code, to compare.
So it uses nothing that a release could lack.
"""

import inspect
import os
import re
import subprocess
from enum import Enum
from pathlib import Path

import typer.main

import labrador
from labrador.cli.main import app as labrador_app
from replication.cli import app as replication_app

ROOT = Path(labrador.__file__).parents[1]
INTERNAL = {"fit", "INSTALLED"}  # A field of `Result` and a make variable, neither ever documented.


def parameters(function):
    described = {}
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if name in INTERNAL:
            continue
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        has_default = parameter.default is not parameter.empty
        described[name] = {
            "kind": parameter.kind.name,
            "required": not (has_default or is_variadic),
        }
        if has_default:
            described[name]["default"] = repr(parameter.default)
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            described[name]["position"] = position
    return described


def python_interface():
    result = labrador.Result
    described = {name: {} for name in labrador.__all__}
    for name in labrador.__all__:
        public = getattr(labrador, name)
        if inspect.isclass(public) and issubclass(public, Exception):
            described[name]["caught_as"] = {base.__name__: {} for base in public.__mro__[:-1]}
        else:
            described[name]["parameters"] = parameters(public)
    described["Result"]["attributes"] = {
        name: {"parameters": parameters(member)} if inspect.isfunction(member) else {}
        for name in sorted({*dir(result), *result.__annotations__} - INTERNAL)
        if not name.startswith("_")
        for member in [getattr(result, name, None)]
    }
    return described


def typed(value):
    return str(value.value if isinstance(value, Enum) else value)


def accepted_words(command, with_defaults):
    """What the parser takes: each spelling of each flag, and the arguments by position."""
    described, position = {}, 0
    for parameter in command.params:
        entry = {
            "values": 0 if getattr(parameter, "is_flag", False) else parameter.nargs,
            "repeats": parameter.multiple,
            "required": parameter.required,
        }
        if choices := parameter.type_descriptor.choices:
            entry["choices"] = {typed(choice): {} for choice in choices}
        if with_defaults and entry["values"] and not parameter.required:
            entry["default"] = typed(parameter.default)
        if parameter.param_type_name == "argument":
            position += 1
            described[f"argument {position}"] = entry
        else:
            described |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], entry)
    return described


def commands(name, command):
    # The defaults of `labrador infer` are those of `labrador.infer`, and are recorded there.
    described = {name: {"parameters": accepted_words(command, name != "labrador infer")}}
    for word, child in getattr(command, "commands", {}).items():
        described |= commands(f"{name} {word}", child)
    return described


def recipe(target, *assignments):
    """What make would run, with nothing taken from the environment or from a make around it."""
    words = ["make", "--dry-run", "--always-make", target, *assignments]
    return subprocess.check_output(words, cwd=ROOT, env={"PATH": os.environ["PATH"]}, text=True)


def make_interface():
    """Each target, with the variables that change what it runs."""
    text = (ROOT / "Makefile").read_text()
    names = sorted(set(re.findall(r"\b[A-Z][A-Z_]+\b", text)) - INTERNAL)
    described = {}
    for target in re.findall(r"^([a-z][\w-]*):", text, re.MULTILINE):
        plain = recipe(target)
        described[target] = {name: {} for name in names if recipe(target, f"{name}=7") != plain}
    return described


def interface():
    return {
        "python": python_interface(),
        "commands": commands("labrador", typer.main.get_command(labrador_app))
        | commands("python -m replication", typer.main.get_command(replication_app)),
        "make": make_interface(),
    }
