"""Emission tomography: each detector bank keeps its own Poisson counts. Draws emission.png."""

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage, sparse

import dsmd_mpi

SIDE, BANKS, ANGLES, SMOOTHING = 24, 4, 9, 5e-5
y, x = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
body, spot, hole = x**2 + (y / 0.8) ** 2, np.hypot(x - 0.3, y - 0.2), np.hypot(x + 0.35, y + 0.15)
truth = 300.0 * ((body < 0.8) + 2 * (spot < 0.22) - (hole < 0.25))


def bank(agent: int) -> tuple[sparse.csr_array, np.ndarray]:
    """The share of each pixel that each detector sees, and the detectors' counts."""
    angles = np.pi * (agent + BANKS * np.arange(ANGLES)) / (BANKS * ANGLES)
    along = np.outer(np.cos(angles), x) + np.outer(np.sin(angles), y)
    distances = np.abs(along[:, None] - np.linspace(-1, 1, SIDE)[:, None]) * (SIDE - 1) / 2
    seen = sparse.csr_array(np.maximum(1 - distances, 0).reshape(-1, SIDE**2))
    return seen, np.random.default_rng(agent).poisson(seen @ truth.ravel())


def gradient(image: np.ndarray, data: tuple[sparse.csr_array, np.ndarray]) -> np.ndarray:
    """Of the negative log-likelihood, and of a penalty on steps between neighbouring pixels."""
    seen, counts = data
    likelihood = (1 - counts / (seen @ image.ravel())) @ seen
    return likelihood.reshape(image.shape) - SMOOTHING * ndimage.laplace(image)


grey = np.full((SIDE, SIDE), 100.0)
result = dsmd_mpi.solve(gradient, data=bank, start=grey, set="orthant", agents=BANKS)
if result.results:
    print(f"correlation: {np.corrcoef(truth.ravel(), result.w.ravel())[0, 1]:.3f}")
    figure = Figure(figsize=(6, 2.8), layout="constrained")
    panels = figure.subplots(1, 2)
    for axes, title, image in zip(panels, ("truth", "estimate"), (truth, result.w), strict=True):
        shown = axes.imshow(image, vmin=0, vmax=1000, cmap="magma")
        axes.set(title=title, xticks=[], yticks=[])
    figure.colorbar(shown, ax=panels, label="activity")
    figure.savefig("emission.png", dpi=120)
