"""Pictures of a learnt model."""

import numpy as np
from matplotlib.figure import Figure

from dsmd_mpi.analysis.canvas import COLOURS, new_axes, plain
from dsmd_mpi.analysis.sheets import feature_names
from dsmd_mpi.core.arrays import Array
from dsmd_mpi.store.model import Model
from dsmd_mpi.store.records import Scores

MOST_BARS, LONGEST_NAME = 15, 26


def _cut(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else f"{name[:12]}…{name[13 - LONGEST_NAME :]}"


def coefficient_figure(model: Model, w: Array) -> Figure:
    names = feature_names(model, w)
    weights = np.reshape(w, (model.count, -1))[:, : len(names)]
    largest = np.argsort(-np.abs(weights), axis=None, kind="stable")[:MOST_BARS]
    models, features = np.unravel_index(largest, weights.shape)
    labels = [names[k] if model.columns else f"feature {names[k]}" for k in features]
    if model.classes and model.count > 1:
        labels = [f"{x}, for {model.classes[k]}" for x, k in zip(labels, models, strict=True)]
    labels, values = list(map(_cut, labels)), weights[models, features]
    unit = "coefficient" + ", of the standardised column" * (model.mean is not None)
    figure, axes = new_axes(unit, "", left=0.3 + 0.08 * max(map(len, labels)))
    axes.barh(range(len(values)), values, color=[COLOURS[0 if x > 0 else 5] for x in values])
    axes.set_yticks(range(len(values)), list(map(plain, labels)))
    axes.axvline(0, color="0.3", linewidth=0.8)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    return figure


def residual_figure(scores: Scores) -> Figure:
    """Counts of rows, as no row leaves its site."""
    assert scores.extent is not None
    counts = np.array(scores.counts)
    figure, axes = new_axes("prediction", "residual: target − prediction")
    residuals, predictions = np.nonzero(counts)
    low, high, left, right = scores.extent
    axes.scatter(
        left + (predictions + 0.5) / counts.shape[1] * (right - left),
        low + (residuals + 0.5) / counts.shape[0] * (high - low),
        s=3 + 70 * counts[residuals, predictions] / counts.max(),
        color=COLOURS[0],
        linewidths=0,
    )
    axes.axhline(0, color="0.3", linewidth=0.8)
    return figure
