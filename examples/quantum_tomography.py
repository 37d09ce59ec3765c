"""Quantum state tomography: each lab measures three qubits in its own bases. Draws state.png."""

import numpy as np
from matplotlib.figure import Figure

import dsmd_mpi

ORDER, BASES, SHOTS = 8, 6, 2000
state = np.zeros(ORDER, complex)
state[[0, 3, 7]] = np.array([1, 1j, -1]) / np.sqrt(3)
truth = np.outer(state, state.conj())


def chances(density: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.sum(vectors.conj() @ density * vectors, axis=1).real


def lab(agent: int) -> tuple[np.ndarray, np.ndarray]:
    """The vectors of its random bases, and the share of its shots that gave each."""
    rng = np.random.default_rng(agent)
    draws = rng.normal(size=(BASES, ORDER, ORDER)) + 1j * rng.normal(size=(BASES, ORDER, ORDER))
    vectors = np.linalg.qr(draws)[0].swapaxes(1, 2).reshape(-1, ORDER)
    counts = rng.multinomial(SHOTS, chances(truth, vectors).reshape(BASES, ORDER))
    return vectors, counts.ravel() / counts.sum()


def gradient(density: np.ndarray, data: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Of the negative log-likelihood."""
    vectors, shares = data
    return -(vectors.T * (shares / chances(density, vectors))) @ vectors.conj()


start = np.eye(ORDER, dtype=complex) / ORDER
result = dsmd_mpi.solve(
    gradient, data=lab, start=start, set="spectrahedron", agents=4, tolerance=1e-6
)
if result.results:
    print(f"fidelity: {(state.conj() @ result.w @ state).real:.4f}")
    figure = Figure(figsize=(8, 2.2), layout="constrained")
    parts = {"truth, real": truth.real, "estimate, real": result.w.real}
    parts |= {"truth, imaginary": truth.imag, "estimate, imaginary": result.w.imag}
    panels = figure.subplots(1, 4)
    for axes, (title, part) in zip(panels, parts.items(), strict=True):
        shown = axes.imshow(part, vmin=-0.4, vmax=0.4, cmap="RdBu_r")
        axes.set(title=title, xticks=[], yticks=[])
    figure.colorbar(shown, ax=panels, label="entry")
    figure.savefig("state.png", dpi=120)
