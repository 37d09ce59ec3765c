"""The paper's thesis: error against d for each geometry's best step. Draws geometry.png."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import dsmd_mpi

DIMS, SCALES, SEEDS = (10, 100, 1000, 10_000), 10 ** np.arange(-4, 1.1, 0.5), (1, 2, 3)
warnings.simplefilter("ignore", dsmd_mpi.ConvergenceWarning)


def error(dim: int, seed: int, **options: Any) -> float:
    """‖w − w*‖² after a noisy fit of 5 non-zeros on the simplex."""
    truth = np.append(np.full(5, 0.2), np.zeros(dim - 5))

    def oracle(w: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        signs = 2.0 * rng.integers(2, size=dim, dtype=np.int8) - 1
        return signs * (signs @ (w - truth) - 0.5 * rng.normal())

    options |= {"dim": dim, "set": "simplex", "agents": 8, "seed": seed, "quiet": True}
    return float(np.sum((dsmd_mpi.solve(oracle, **options).w - truth) ** 2))


def step(scale: float, power: float, t: int) -> float:
    return scale / t**power


def tuned(dim: int, mirror: str) -> dict[str, Any]:
    """The best of c/√t and 30c/t on seed 0, which the figure does not use."""
    rules = [partial(step, c * 30 ** (2 * p - 1), p) for c in SCALES for p in (0.5, 1)]
    options = [{"method": "dsmd", "mirror": mirror, "step": rule} for rule in rules]
    return min(options, key=lambda own: error(dim, 0, **own))


figure = Figure(figsize=(5.2, 3.5), layout="constrained")
axes = figure.add_subplot(xlabel="d", ylabel="error ‖w − w*‖²", xscale="log", yscale="log")
for label, mirror, style in (
    ("Euclidean, best step", "euclidean", "s--"),
    ("entropic, best step", "entropic", "o-"),
    ("entropic adaptive, untuned", None, "^:"),
):
    chosen = [tuned(dim, mirror) if mirror else {} for dim in DIMS]
    errors = [np.mean([error(d, s, **x) for s in SEEDS]) for d, x in zip(DIMS, chosen, strict=True)]
    print(label, *(f"{x:.1e}" for x in errors), *(x["step"].args for x in chosen if x), flush=True)
    axes.plot(DIMS, errors, style, label=label)
axes.legend(frameon=False)
axes.grid(color="0.9")
figure.savefig("geometry.png", dpi=150)
