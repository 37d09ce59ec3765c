"""Gives `solve` every option as a documented keyword, from the fields of `Study`."""

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import fields
from typing import TypeVar

from dsmd_mpi.study.config import OPTIONS, Study, for_python, meaning

Function = TypeVar("Function", bound=Callable[..., object])
INDENT = " " * 8


class _Abridged(inspect.Signature):
    """Has every option, but prints as `**options`, as their list would fill a screen."""

    def format(self, **ignored: object) -> str:  # type: ignore[override, unused-ignore]
        own = [name for name in self.parameters if name not in OPTIONS or name == "data"]
        first, *rest = (f"{name}={self.parameters[name].default}" for name in own)
        words = ", ".join([first, "*", *rest, "**options"])
        return f"({textwrap.fill(words, 80, subsequent_indent=' ' * 6)})"

    def __str__(self) -> str:
        return self.format()


def with_options(function: Function) -> Function:
    """Spell out `**options` in the signature, and `{options}` in the docstring."""
    signature = inspect.signature(function)
    own = {name: p for name, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
    added = [
        inspect.Parameter(x.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=x.type)
        for x in fields(Study)
        if x.name not in own
    ]
    function.__signature__ = _Abridged(  # type: ignore[attr-defined]
        [*own.values(), *added], return_annotation=signature.return_annotation
    )
    if function.__doc__:
        # Python 3.13 and later take the indent off a docstring.
        indent = INDENT if INDENT + "{options}" in function.__doc__ else INDENT[4:]
        wrapper = textwrap.TextWrapper(100, indent, indent + " " * 4, break_on_hyphens=False)
        lines = (wrapper.fill(f"{x}: {for_python(meaning(x))}") for x in OPTIONS if x not in own)
        function.__doc__ = function.__doc__.replace(indent + "{options}", "\n".join(lines))
    return function
