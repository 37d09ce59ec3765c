"""Results as a plot or a data frame, for a user's own figures."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from dsmd_mpi.core.epochs import epoch_ends
from dsmd_mpi.core.errors import InputError, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

#: The name of a scenario and of a method, with each series' mean over the agents.
Curve = tuple[str, str, dict[str, np.ndarray]]
COSTS = {"iteration": "rounds", "oracle_calls": "oracle calls", "bytes_sent": "bytes sent"}
#: The measures of progress, the most telling first.
MEASURES = "error", "gap", "excess", "violation", "objective", "movement", "disagreement"
MARKERS = "os^DvP*X<>"


def as_frame(curves: list[Curve]) -> "DataFrame":
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame needs pandas: pip install pandas") from None
    frames = [
        pandas.DataFrame({"scenario": scenario, "method": method, **series})
        for scenario, method, series in curves
    ]
    return pandas.concat(frames, ignore_index=True)


def _common_series(curves: list[Curve]) -> Iterator[str]:
    return (
        name
        for name in MEASURES
        if all(name in series and np.isfinite(series[name]).sum() > 1 for *_, series in curves)
    )


def plot(
    curves: list[Curve], by_epochs: set[str], y: str | None, x: str, ax: "Axes | None"
) -> "Axes":
    """The curves of the methods in `by_epochs` join the ends of their epochs."""
    y = y or next(_common_series(curves), "disagreement")
    known = dict.fromkeys(name for *_, series in curves for name in series)
    for name in x, y:
        if name not in known:
            raise unknown("series", name, known)
    drawn = [curve for curve in curves if x in curve[2] and y in curve[2]]
    if not drawn:
        raise InputError(f"no method has both {x} and {y}")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    several = len({scenario for scenario, *_ in drawn}) > 1
    for scenario, method, series in drawn:
        rounds, kept = series["iteration"], np.isfinite(series[y])
        if method in by_epochs:
            kept &= np.isin(rounds, [1, *epoch_ends(int(rounds[-1])), rounds[-1]])
        label = (f"{method}, {scenario}" if several else method).replace("$", r"\$")
        look = MARKERS[len(ax.lines) % len(MARKERS)]
        every = 0.12 if kept.sum() > 12 else None
        ax.plot(series[x][kept], series[y][kept], marker=look, markevery=every, ms=4, label=label)
    for name, set_scale in (x, ax.set_xscale), (y, ax.set_yscale):
        values = np.concatenate([series[name] for *_, series in drawn])
        if np.any(values > 0) and not np.any(values < 0):
            set_scale("log", nonpositive="mask")
    ax.set(xlabel=COSTS.get(x, x), ylabel=y.replace("_", " "))
    ax.legend()
    return ax
