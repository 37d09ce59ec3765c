"""A user's method, from `module:Class`."""

import re
from functools import cache
from importlib import import_module

from dsmd_mpi.core.errors import InputError
from dsmd_mpi.methods.base import Method


def names_code(value: object) -> bool:
    return isinstance(value, str) and re.fullmatch(r"[\w.]+:\w+", value) is not None


@cache
def load_method(path: str) -> type[Method]:
    module, _, name = path.partition(":")
    try:
        found = getattr(import_module(module.removesuffix(".py")), name, None)
    except (ImportError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(
            f"--method {path}: cannot be imported ({error}). Run in the module's folder, or add "
            "that to PYTHONPATH"
        ) from None
    if not (isinstance(found, type) and issubclass(found, Method)):
        raise InputError(f"--method {path}: {module} has no subclass of Method called {name}")
    return found
