"""The report's figures of curves. Each has its own marker and dash, to read in greyscale."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.plotting import canvas, plots
from dsmd_mpi.plotting.canvas import BLUE, DASHES, GUIDE, RED, legend, look, new_axes, plain
from dsmd_mpi.plotting.curves import Curve

AXIS_NAMES = {
    "iteration": "rounds T",
    "error": "error, mean over agents",
    "objective": "objective F/m",
    "movement": "distance moved over the last half",
    "bytes_sent": "bytes sent, for each agent",
}


def _axes_with(curves: Sequence[Curve], y: str, x: str, title: str) -> tuple[Figure, Axes]:
    figure, axes = new_axes(AXIS_NAMES.get(x, plain(x)), AXIS_NAMES.get(y, plain(y)), title)
    for number, curve in enumerate(curves):
        plots.draw(axes, curve, x, y, look(number) | {"linestyle": DASHES[number % len(DASHES)]})
    canvas.log_axis(axes, "x")
    return figure, axes


def _finished(figure: Figure, axes: Axes, curves: Sequence[Curve], *guides: str) -> Figure:
    canvas.log_y_axis(axes)
    legend(figure, axes.lines[:], [*(curve.method for curve in curves), *guides])
    return figure


def _last_round(curves: Sequence[Curve]) -> int:
    return max(int(curve.series["iteration"][-1]) for curve in curves)


def series_figure(
    curves: Sequence[Curve],
    y: str,
    x: str = "iteration",
    title: str = "",
    tolerance: float | None = None,
) -> Figure:
    figure, axes = _axes_with(curves, y, x, title)
    if tolerance is None:
        return _finished(figure, axes, curves)
    axes.plot([1, _last_round(curves)], [tolerance, tolerance], **GUIDE)
    return _finished(figure, axes, curves, "tolerance")


def paper_figure(
    curves: Sequence[Curve], errors: Sequence[Array], title: str, seed: int, names: Sequence[str]
) -> Figure:
    """Error against T for three agents chosen at random. Each of `errors` is (record, agent)."""
    figure, axes = new_axes("rounds T", "mean error ‖ŵᵢ − w*‖²", title)
    m = min(error.shape[1] for error in errors)
    agents = np.sort(np.random.default_rng(seed).choice(m, min(3, m), replace=False))
    for number, (curve, error) in enumerate(zip(curves, errors, strict=True)):
        for dash, agent in zip(DASHES, agents, strict=False):
            series = {"iteration": curve.series["iteration"], "error": error[:, agent]}
            style = look(number) | {"linestyle": dash, "markevery": (0.03 * number + 0.02, 0.16)}
            plots.draw(axes, curve._replace(series=series), "iteration", "error", style)
    canvas.log_y_axis(axes)
    keys = [Line2D([], [], color="0.35", linestyle=dash) for dash in DASHES[: len(agents)]]
    labels = [plain(names[i][:14]) if names else f"agent {i}" for i in agents]
    axes.legend(keys, labels, frameon=False, ncols=3, loc="upper right")
    axes.margins(y=0.1)
    legend(figure, axes.lines[:: len(agents)], [curve.method for curve in curves])
    return figure


def rate_figure(curves: Sequence[Curve], limit_times_t: float | None) -> Figure:
    """Log-log error with a 1/T guide and the statistical limit."""
    figure, axes = _axes_with(curves, "error", "iteration", "")
    last = _last_round(curves)
    span = np.array([max(1, last / 50), last])
    height = 3 * max(curve.series["error"][-1] for curve in curves)
    axes.plot(span, height * last / span, color="0.55", linewidth=2.5, alpha=0.6)
    if not limit_times_t:
        return _finished(figure, axes, curves, "slope of 1/T")
    axes.plot([1, last], [limit_times_t, limit_times_t / last], **GUIDE)
    return _finished(figure, axes, curves, "slope of 1/T", "statistical limit")


def disagreement_figure(curves: Sequence[Curve]) -> Figure:
    # Agents that agree exactly differ by rounding alone, which would flatten every other curve.
    rounding = 1e-24 * max(1e-3, *(np.fmax.reduce(x.series["disagreement"]) for x in curves))
    cleaned = []
    for curve in curves:
        values = curve.series["disagreement"]
        series = curve.series | {"disagreement": np.where(values > rounding, values, 0.0)}
        cleaned.append(curve._replace(series=series))
    return series_figure(cleaned, "disagreement")


def many_curves_figure(curves: list[Curve], y: str, x: str = "iteration") -> Figure:
    """A colour for each method, and shades for its settings."""
    drawn = [curve for curve in curves if x in curve.series and y in curve.series]
    figure, axes = new_axes(plots.axis_name(x), plots.axis_name(y))
    for curve, style in zip(drawn, plots.looks(drawn), strict=True):
        plots.draw(axes, curve, x, y, style)
    if all(np.all(curve.series[x] > 0) for curve in drawn):
        canvas.log_axis(axes, "x")
    canvas.log_y_axis(axes)
    plots.mark_few_values(axes, [curve.series[x] for curve in drawn])
    plots.leave_out_blow_ups(axes, [curve.series[y] for curve in drawn])
    legend(figure, axes.lines[:], plots.names_of(drawn))
    return figure


def timing_figure(times: Sequence[tuple[str, float, float]]) -> Figure:
    """Filled steps, which stay readable where a thousand bars would not."""
    figure, axes = new_axes("rank", "seconds")
    computing, waiting = np.array([own[1:] for own in times]).T
    edges, slowest = np.arange(len(times) + 1) - 0.5, int(computing.argmax())
    keys = [
        axes.stairs(computing + waiting, edges, fill=True, color="0.82"),
        axes.stairs(computing, edges, fill=True, color=BLUE),
        *axes.plot([slowest], [computing[slowest]], "v", color=RED, clip_on=False),
    ]
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(figure, keys, ["waiting", "computing", f"most: rank {slowest}"])
    return figure
