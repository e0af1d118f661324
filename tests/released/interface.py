"""Describe the public interface of whichever ckmr-ibm is imported."""

import dataclasses
import inspect
import typing
from pkgutil import resolve_name

import pydantic
import typer

# The manual and the examples import these too.
ALSO_PUBLIC = [
    "ckmr_ibm.scenario.schema:Scenario",
    "kinfinding.support.validation:nested_table",
    *(
        f"kinfinding.support.plots:{name}"
        for name in ("BLUE", "GREEN", "GREY", "ORANGE", "new_figure", "save_figure")
    ),
]


def public_names():
    offered = [f"{p}:{n}" for p in ("ckmr_ibm", "kinfinding") for n in resolve_name(p).__all__]
    return offered + ALSO_PUBLIC


def parameters(function):
    """By name, in order: how each may be passed, and its default."""
    return {
        name: {"kind": parameter.kind.name, "default": _default(parameter.default)}
        for name, parameter in inspect.signature(function).parameters.items()
    }


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return "a function" if callable(value) else repr(value)


def members(kind):
    fields = [field.name for field in dataclasses.fields(kind)]
    return sorted({name for name in (*fields, *dir(kind)) if not name.startswith("_")})


def results():
    """Each kind of result that a public function returns."""
    for name in public_names():
        resolve_name(name)
    kinds = [resolve_name("ckmr_ibm:Results")]
    for kind in kinds:
        kinds += kind.__subclasses__()
    return {kind.__name__: kind for kind in kinds}


def commands(command=None, name="ckmr"):
    """For each command, its flags and its numbered arguments, and whether each is required."""
    command = command or typer.main.get_command(resolve_name("ckmr_ibm.cli.main:app"))
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    flags = {f"argument {number}": p.required for number, p in enumerate(arguments, 1)}
    flags |= {flag: p.required for p in command.params if p not in arguments for flag in p.opts}
    found = {name: flags}
    for word, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{name} {word}")
    return found


def keys(table, prefix=""):
    """For each dotted key, whether it is required, and the words that it takes."""
    found = {}
    for name, field in table.model_fields.items():
        kinds = list(_kinds(field.annotation))
        words = [w for k in kinds if typing.get_origin(k) is typing.Literal for w in k.__args__]
        found[prefix + name] = {"required": field.is_required(), "words": words}
        for kind in kinds:
            if inspect.isclass(kind) and issubclass(kind, pydantic.BaseModel):
                found |= keys(kind, f"{prefix}{name}.")
    return found


def _kinds(annotation):
    yield annotation
    for inner in typing.get_args(annotation):
        yield from _kinds(inner)
