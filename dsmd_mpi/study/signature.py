"""Gives `solve` every option as a documented keyword, from the fields of `Study`."""

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import fields
from typing import TypeVar

from dsmd_mpi.study.config import OPTIONS, Study, meaning

Function = TypeVar("Function", bound=Callable[..., object])
INDENT = " " * 8


def with_options(function: Function) -> Function:
    """Spell out `**options` in the signature, and `{options}` in the docstring."""
    signature = inspect.signature(function)
    own = {name: p for name, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
    added = [
        inspect.Parameter(x.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=x.type)
        for x in fields(Study)
        if x.name not in own
    ]
    function.__signature__ = signature.replace(parameters=[*own.values(), *added])  # type: ignore[attr-defined]
    if function.__doc__:
        # Python 3.13 and later take the indent off a docstring.
        indent = INDENT if INDENT + "{options}" in function.__doc__ else INDENT[4:]
        wrapper = textwrap.TextWrapper(100, indent, indent + " " * 4, break_on_hyphens=False)
        lines = (wrapper.fill(f"{x}: {meaning(x)}") for x in OPTIONS if x not in own)
        function.__doc__ = function.__doc__.replace(indent + "{options}", "\n".join(lines))
    return function
