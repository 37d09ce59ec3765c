"""Results as curves and data frames, for a user's own tables and figures."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType, ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dsmd_mpi.core.errors import unknown

if TYPE_CHECKING:
    from pandas import DataFrame

#: Methods by name or as classes, and what to call their curves.
Choice = str | type | Sequence[str | type] | None
Labels = str | Sequence[str] | Mapping[str, str] | None
#: The measures of progress, the most telling first.
MEASURES = "error", "gap", "excess", "violation", "objective", "movement", "disagreement"


def short(value: object) -> str:
    """A setting, in three digits."""
    return f"{value:.3g}" if isinstance(value, float) else str(value)


class Curve(NamedTuple):
    """One method in one scenario."""

    scenario: str
    method: str
    #: Each as a mean over the agents.
    series: dict[str, np.ndarray]
    #: The method that it was configured from, and with what.
    family: str = ""
    settings: Mapping[str, Any] = MappingProxyType({})
    #: Whether its estimate changes only at the ends of epochs.
    by_epochs: bool = False
    #: In a sweep: those of its run that differ between the runs.
    options: Mapping[str, Any] = MappingProxyType({})

    def columns(self) -> dict[str, Any]:
        """What tells it from the others in a frame. A setting gives way to a series of its name."""
        taken = {"scenario", "method", *self.series}
        own = {f"{k}_setting" if k in taken else k: x for k, x in self.settings.items()}
        return {"scenario": self.scenario, "method": self.method} | own

    def name(self) -> str:
        """The user's own, or the method's with its settings in three digits."""
        if not (self.settings and self.method.startswith(f"{self.family}(")):
            return self.method
        return f"{self.family}({', '.join(f'{k}={short(x)}' for k, x in self.settings.items())})"


def pandas() -> ModuleType:
    try:
        import pandas
    except ImportError:
        raise ImportError("a frame needs pandas: pip install pandas") from None
    return pandas


def as_frame(curves: list[Curve]) -> "DataFrame":
    frames = [pandas().DataFrame(curve.columns() | curve.series) for curve in curves]
    return pandas().concat(frames, ignore_index=True)


def chosen(curves: list[Curve], methods: Choice) -> list[Curve]:
    """In the order of the choice."""
    if methods is None:
        return curves
    found = []
    for item in [methods] if isinstance(methods, str | type) else methods:
        name = getattr(item, "name", item)
        own = [x for x in curves if x.method == name] or [x for x in curves if x.family == name]
        if not own:
            raise unknown("method", name, dict.fromkeys(x.method for x in curves))
        found += own
    return found


def best_measure(curves: Sequence[Curve]) -> str:
    """The most telling measure of progress that all curves have. One that diverged has no say."""
    sound = [x.series for x in curves if np.isfinite(x.series["disagreement"][-1])]
    for name in MEASURES:
        if all(name in x and np.isfinite(x[name]).sum() > min(1, len(x[name]) - 1) for x in sound):
            return name
    return "disagreement"
