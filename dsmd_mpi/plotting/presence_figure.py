"""Who is present when, above the methods' progress."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dsmd_mpi.core.presence import Presence
from dsmd_mpi.plotting import canvas, plots
from dsmd_mpi.plotting.canvas import DASHES, legend, look, new_axes, plain
from dsmd_mpi.plotting.curves import Curve

#: The picture samples up to 1,000 rounds and 500 agents, and names up to 8 of those.
COLUMNS, ROWS, NAMED = 1000, 500, 8
#: With more changes, their lines would hide the curves, and they get ticks only.
MOST_LINES = 40
#: The upper part's share of the height, and the gap below it.
UPPER, GAP = 0.3, 0.05


def _break_at_changes(line: Line2D, presence: Presence) -> None:
    """A line across a change that has no records beside it would hide the jump."""
    rounds, values = (np.asarray(x, float) for x in line.get_data())
    spells = np.searchsorted(presence.starts, rounds, "right")
    gaps = 1 + np.flatnonzero((np.diff(spells) > 0) & (np.diff(rounds) > 1))
    if len(gaps):
        line.set_data(np.insert(rounds, gaps, np.nan), np.insert(values, gaps, np.nan))
        line.set_markevery(1)


def presence_figure(
    presence: Presence, names: Sequence[str], curves: Sequence[Curve], y: str, title: str
) -> Figure:
    figure, axes = new_axes("round", plain(y) + " of those present")
    for number, curve in enumerate(curves):
        style = look(number) | {"linestyle": DASHES[number % len(DASHES)], "markersize": 3}
        _break_at_changes(plots.draw(axes, curve, "iteration", y, style), presence)
    canvas.log_y_axis(axes)
    legend(figure, axes.lines[:], [curve.method for curve in curves])
    last = max(int(curve.series["iteration"][-1]) for curve in curves)
    axes.set_xlim(0.5, last + 0.5)
    axes.xaxis.set_major_formatter("{x:,.10g}")
    changes = np.array(presence.until(last).starts[1:]) - 0.5
    if len(changes) > COLUMNS:
        changes = changes[np.unique(changes * COLUMNS // last, return_index=True)[1]]
    foot = 0.0 if len(changes) <= MOST_LINES else 0.97
    axes.vlines(changes, foot, 1, "0.55", linewidth=0.6, transform=axes.get_xaxis_transform())

    left, bottom, width, height = axes.get_position().bounds
    axes.set_position((left, bottom, width, height * (1 - UPPER - GAP)))
    axes.xaxis.set_label_coords(0.5, -0.15)
    place = left, bottom + height * (1 - UPPER), width, height * UPPER
    above = figure.add_axes(place, sharex=axes, title=plain(title))
    m = presence.table.shape[1]
    rounds, agents = (
        np.linspace(0, n - 1, min(n, x)).round() for n, x in ((last, COLUMNS), (m, ROWS))
    )
    above.imshow(
        presence.during(1 + rounds.astype(np.intp), agents.astype(np.intp)).T,
        "Blues",
        vmin=0,
        vmax=1.8,
        aspect="auto",
        interpolation="none",
        extent=(0.5, last + 0.5, m - 0.5, -0.5),
    )
    shown = range(0, m, -(-m // NAMED))
    above.set_yticks(shown, [plain(names[k][:10]) if names else str(k) for k in shown], size=6.5)
    above.set_ylabel("agent")
    above.yaxis.set_label_coords((0.2 - canvas.LEFT) / (0.97 * canvas.WIDTH - canvas.LEFT), 0.5)
    above.tick_params(labelbottom=False)
    return figure
