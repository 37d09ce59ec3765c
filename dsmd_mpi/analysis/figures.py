"""The figures. Each curve has its own marker and dash as well as a colour, to read in greyscale."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.methods.epoch_dsmd import epoch_ends
from dsmd_mpi.store.records import Scenario, Trace

#: PDF text stays text, as journals ask, and the same results give the same page.
STYLE: Any = {"pdf.fonttype": 42, "font.size": 9, "svg.hashsalt": "dsmd"}
_COLOURS = (
    "#0072B2",
    "#000000",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#D55E00",
    "#56B4E9",
    "#777777",
    "#882255",
)
_MARKERS = "os^DvP*X<>"
_DASHES: Any = ("-", "--", ":", "-.")


class Curve(NamedTuple):
    label: str
    trace: Trace


def _text(text: str) -> str:
    return text.replace("$", r"\$")


def _look(index: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markerfacecolor": "white" if index % 2 == 0 else None,
        "markersize": 5,
        "linewidth": 1.1,
    }


def _axes(x: str, y: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(5.2, 3.9), layout="constrained")
    axes = figure.add_subplot(xlabel=x, ylabel=y)
    axes.grid(color="0.9", linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _legend(figure: Figure, lines: Sequence[Line2D], labels: Sequence[str]) -> None:
    columns = max(1, min(3, 62 // (max(map(len, labels)) + 7)))
    names = [_text(label) for label in labels]
    figure.legend(lines, names, loc="outside lower center", ncols=columns, frameon=False)
    figure.set_figheight(3.5 + 0.2 * -(-len(labels) // columns))


def _log_scale(axes: Axes) -> None:
    if any(np.any(np.asarray(line.get_ydata()) > 0) for line in axes.lines):
        axes.set_yscale("log", nonpositive="mask")


def title_of(scenario: Scenario) -> str:
    name = scenario.facts["set"]
    return (
        f"{'no constraint' if name == 'none' else name}, noise variance {scenario.facts['noise']:g}"
    )


def paper_figure(scenario: Scenario, curves: Sequence[Curve], seed: int) -> Figure:
    """Error against T for three agents chosen at random. With no known optimum, the objective."""
    errors = [curve.trace.error for curve in curves if curve.trace.error is not None]
    if len(errors) < len(curves):
        return objective_figure(scenario, curves)
    figure, axes = _axes("rounds $T$", r"mean error $\|\hat w_i - w^*\|^2$")
    axes.set_title(_text(title_of(scenario)))
    m = min(error.shape[1] for error in errors)
    agents = np.sort(np.random.default_rng(seed).choice(m, min(3, m), replace=False))
    lines = []
    for index, ((_, trace), error) in enumerate(zip(curves, errors, strict=True)):
        for dash, agent in zip(_DASHES, agents, strict=False):
            marks = (0.03 * index + 0.02, 0.16)
            line = axes.plot(
                *_drawn(trace, error[:, agent]), ls=dash, markevery=marks, **_look(index)
            )
            lines += line if dash == "-" else []
    _log_scale(axes)
    keys = [Line2D([], [], color="0.35", linewidth=1.1, linestyle=dash) for dash in _DASHES]
    axes.legend(
        keys[: len(agents)],
        [f"agent {i}" for i in agents],
        frameon=False,
        ncols=3,
        loc="best",
    )
    _legend(figure, lines, [curve.label for curve in curves])
    return figure


def _drawn(trace: Trace, y: Array, x: Any = None) -> tuple[Any, Array]:
    """Epoch-DSMD's estimate changes only at epoch ends, so its curve joins those."""
    x = trace.iteration if x is None else x
    if trace.facts["label"] != "Epoch-DSMD":
        return x, y
    last = int(trace.iteration[-1])
    kept = np.isin(trace.iteration, [1, *epoch_ends(last), last])
    return x[kept], y[kept]


def _plot(
    curves: Sequence[Curve],
    x_label: str,
    y_label: str,
    y_of: Callable[[Trace], Array],
    x_of: Callable[[Trace], Any] = lambda trace: trace.iteration,
) -> tuple[Figure, Axes]:
    figure, axes = _axes(x_label, y_label)
    for index, (_, trace) in enumerate(curves):
        points = _drawn(trace, y_of(trace), x_of(trace))
        every = max(1, len(points[0]) // 8)
        axes.plot(*points, ls=_DASHES[index % 4], markevery=(index % every, every), **_look(index))
    if any(np.any(x_of(trace) > 0) for _, trace in curves):
        axes.set_xscale("log", nonpositive="mask")
    return figure, axes


def _finish(figure: Figure, axes: Axes, curves: Sequence[Curve], *extra: str) -> Figure:
    _log_scale(axes)
    _legend(figure, axes.lines[:], [*(curve.label for curve in curves), *extra])
    return figure


def _measure(curves: Sequence[Curve]) -> tuple[str, Callable[[Trace], Any]]:
    """The best measure of progress that all curves have."""
    if all(trace.error is not None for _, trace in curves):
        return "error, mean over agents", lambda trace: np.mean(np.asarray(trace.error), axis=1)
    if all(trace.objective is not None for _, trace in curves):
        return "objective $F/m$", lambda trace: trace.objective
    return "disagreement", lambda trace: trace.disagreement


def objective_figure(scenario: Scenario, curves: Sequence[Curve]) -> Figure:
    label, y_of = _measure(curves)
    figure, axes = _plot(curves, "rounds $T$", label, y_of)
    axes.set_title(_text(title_of(scenario)))
    if all(np.all(y_of(trace) > 0) for _, trace in curves) or label == "disagreement":
        _log_scale(axes)
    _legend(figure, axes.lines[:], [curve.label for curve in curves])
    return figure


def rate_figure(scenario: Scenario, curves: Sequence[Curve]) -> Figure:
    """Log-log error with standard-error bands, a 1/T guide and the statistical limit."""
    label, y_of = _measure(curves)
    figure, axes = _plot(curves, "rounds $T$", label, y_of)
    for index, (_, trace) in enumerate(curves):
        x, y = _drawn(trace, y_of(trace))
        band = _drawn(trace, np.mean(np.asarray(trace.error_sem), axis=1))[1]
        axes.fill_between(x, y - band, y + band, color=_look(index)["color"], alpha=0.25, lw=0)
    last = max(int(trace.iteration[-1]) for _, trace in curves)
    span = np.array([max(1, last / 50), last])
    height = 3 * max(y_of(trace)[-1] for _, trace in curves)
    axes.plot(span, height * last / span, color="0.55", linewidth=2.5, alpha=0.6)
    extra = ["slope of 1/T"]
    if limit := scenario.facts["limit_times_T"]:
        axes.plot([1, last], [limit, limit / last], color="0.3", linewidth=0.8, ls=(0, (8, 3)))
        extra.append("statistical limit")
    return _finish(figure, axes, curves, *extra)


def disagreement_figure(curves: Sequence[Curve]) -> Figure:
    figure, axes = _plot(curves, "rounds $T$", "disagreement", lambda trace: trace.disagreement)
    # Agents that agree exactly differ by rounding alone, which would flatten every other curve.
    top = max(trace.disagreement.max() for _, trace in curves)
    for line in axes.lines:
        values = np.asarray(line.get_ydata())
        line.set_ydata(np.where(values > 1e-24 * max(top, 1e-3), values, 0.0))
    axes.relim()
    return _finish(figure, axes, curves)


def cost_figure(curves: Sequence[Curve], cost: str) -> Figure:
    """Progress against `oracle_calls` or `bytes_sent`."""
    label, y_of = _measure(curves)
    x_label = f"{cost.replace('_', ' ')}, for each agent"
    figure, axes = _plot(curves, x_label, label, y_of, lambda trace: getattr(trace, cost))
    if label.startswith("objective") and any(np.any(y_of(trace) <= 0) for _, trace in curves):
        _legend(figure, axes.lines[:], [curve.label for curve in curves])
        return figure
    return _finish(figure, axes, curves)
