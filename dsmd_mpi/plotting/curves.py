"""Results as curves and data frames, for a user's own tables and figures."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType, ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsmd_mpi.core.errors import encodable, printable, unknown
from dsmd_mpi.core.labels import labels, method_names
from dsmd_mpi.store.run import RunData

if TYPE_CHECKING:
    from pandas import DataFrame

#: Methods by name or as classes, and what to call their curves.
Choice = str | type | Sequence[str | type] | None
Labels = str | Sequence[str] | Mapping[str, str] | None
#: The measures of progress, the most telling first.
MEASURES = "error", "gap", "excess", "violation", "objective", "movement", "disagreement"


class Curve(NamedTuple):
    """One method in one scenario."""

    scenario: str
    method: str
    #: Each as a mean over the agents.
    series: dict[str, np.ndarray]
    #: The method that it was configured from, and with what.
    family: str = ""
    settings: Mapping[str, object] = MappingProxyType({})
    #: Whether its estimate changes only at the ends of epochs.
    by_epochs: bool = False
    #: In a sweep: its run's values of the options that differ between the runs.
    options: Mapping[str, object] = MappingProxyType({})
    #: Whether its run has reached its end.
    complete: bool = True
    #: The scenario's title, and the method's label.
    title: str = ""
    label: str = ""

    def columns(self) -> dict[str, object]:
        """Its identifying columns in a frame. A setting is renamed if a series has its name."""
        taken = {"scenario", "method", *self.series}
        own = {f"{k}_setting" if k in taken else k: x for k, x in self.settings.items()}
        return {"scenario": self.scenario, "method": self.method} | own

    def name(self) -> str:
        return names_of_methods([self])[0]


def names_of_methods(curves: Sequence[Curve]) -> list[str]:
    return method_names([(x.method, x.family, x.settings) for x in curves])


def pandas() -> ModuleType:
    try:
        import pandas
    except ImportError:
        raise ImportError("a frame needs pandas: pip install pandas") from None
    return pandas


def as_cells(row: Mapping[str, object]) -> dict[str, object]:
    """pandas refuses text that is not Unicode, such as some file names."""
    return {encodable(k): encodable(x) if isinstance(x, str) else x for k, x in row.items()}


def as_frame(curves: list[Curve]) -> "DataFrame":
    frames = [pandas().DataFrame(as_cells(curve.columns() | curve.series)) for curve in curves]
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
            printed = zip(curves, names_of_methods(curves), strict=True)
            own = [x for x, text in printed if name in (text, x.label)]
        if not own:
            raise unknown("method", name, dict.fromkeys(x.method for x in curves))
        found += own
    return found


def best_measure(curves: Sequence[Curve]) -> str:
    """The most telling measure of progress that all curves have. One that diverged has no say."""
    sound = [x.series for x in curves if np.isfinite(x.series["disagreement"][-1])]
    sound = sound or [x.series for x in curves if "present" in x.series]  # nobody is at the end
    for name in MEASURES:
        if all(name in x and np.isfinite(x[name]).sum() > min(1, len(x[name]) - 1) for x in sound):
            return name
    return "disagreement"


def curves_of(run: RunData, scenario: str | None = None) -> list[Curve]:
    """Of every method in one scenario, or in all."""
    return [
        Curve(
            run.key_of(name),
            method,
            trace.series(),
            family=trace.facts.get("family", method),
            settings=trace.facts.get("settings", {}),
            by_epochs=trace.facts["by_epochs"]
            and trace.steps is None
            and not trace.facts.get("moves"),
            complete=run.complete,
            title=run[name].title,
            label=trace.facts["label"],
        )
        for name in ([scenario] if scenario else run.scenarios)
        for method, trace in run[name].methods.items()
    ]


def names_of(curves: Sequence[Curve]) -> list[str]:
    """Legend labels: each curve's method, and whatever else differs between the curves."""
    several = len({x.scenario for x in curves}) > 1
    options = labels([x.options for x in curves])
    keys = [k for k in options[0] if len({own[k] for own in options}) > 1]
    several &= not {"set", "noise"} & set(keys)
    found = []
    for curve, name, own in zip(curves, names_of_methods(curves), options, strict=True):
        parts = [name, printable(curve.title)] if several else [name]
        parts += [f"{k}={own[k]}" for k in keys]
        if not curve.complete and any(x.complete for x in curves):
            parts.append("not complete")
        found.append(", ".join(parts))
    return found
