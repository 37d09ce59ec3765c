"""Problems whose geometry matters. Each gives the options of `solve`, and a w's share of error."""

import numpy as np
from scipy.optimize import minimize, nnls


def sparse_fit(seed, dim):
    truth = np.zeros(dim)
    truth[np.random.default_rng(seed).choice(dim, 5, replace=False)] = 0.2

    def oracle(w, rng):
        signs = 2.0 * rng.integers(2, size=dim, dtype=np.int8) - 1
        return signs * (signs @ (w - truth) - 0.5 * rng.normal())

    options = {"oracle": oracle, "dim": dim, "set": "simplex", "agents": 8, "seed": seed}
    return options, lambda w: np.sum((w - truth) ** 2) / np.sum((1 / dim - truth) ** 2)


def mixture(seed):
    rng = np.random.default_rng(seed)
    points = np.sort(rng.choice([-2.0, 0.5, 3.0], 1600, p=[0.3, 0.5, 0.2]) + rng.normal(size=1600))
    density = np.exp(-((points[:, None] - np.linspace(-6, 6, 300)) ** 2) / 2)
    sites, best = np.split(density, 8), np.full(300, 1 / 300)
    for _ in range(15_000):  # EM, which is slow to make the bound below tight
        best *= (1 / (density @ best)) @ density / 1600

    def cost(w):
        return -np.log(density @ w).mean()

    def error(w):
        """At least the true share: Jensen's inequality bounds the optimum from any point."""
        least = max(
            cost(x) - np.log(np.max((1 / (density @ x)) @ density / 1600)) for x in (best, w)
        )
        return (cost(w) - least) / (cost(np.full(300, 1 / 300)) - least)

    options = {"oracle": lambda w, agent: -(1 / (sites[agent] @ w)) @ sites[agent] / 200}
    options |= {"dim": 300, "set": "simplex", "agents": 8, "seed": seed}
    return options, error


def density_matrix(seed, order=16, shots=1000):
    rng = np.random.default_rng(seed)
    draw = rng.normal(size=(49, order, order)) + 1j * rng.normal(size=(49, order, order))
    truth = draw[0, :, :2] @ draw[0, :, :2].conj().T
    vectors = np.linalg.qr(draw[1:])[0].swapaxes(1, 2).reshape(-1, order)

    def chances(w, v=vectors):
        return np.sum((v.conj() @ w) * v, axis=1).real

    exact = chances(truth / truth.trace()).reshape(48, order)
    seen = np.concatenate([rng.multinomial(shots, p) for p in exact]) / (48 * shots)
    sites = list(zip(np.split(vectors, 8), np.split(seen, 8), strict=True))

    def gradient(w, v, f):
        return -(v.T * (f / chances(w, v))) @ v.conj()

    start = best = np.eye(order, dtype=complex) / order
    for _ in range(3000):  # the iteration RρR
        pull = gradient(best, vectors, seen)
        best = pull @ best @ pull
        best /= best.trace()

    def cost(w):
        return -seen @ np.log(chances(w))

    options = {"oracle": lambda w, agent: gradient(w, *sites[agent]), "start": start}
    options |= {"set": "spectrahedron", "agents": 8, "seed": seed}
    return options, lambda w: (cost(w) - cost(best)) / (cost(start) - cost(best))


def poisson(seed, level):
    rng = np.random.default_rng(seed)
    rows = rng.random((600, 100)) * (rng.random((600, 100)) < 0.1)
    rows[np.arange(600), rng.integers(100, size=600)] += 0.1
    truth = rng.exponential(size=100) * (rng.random(100) < 0.7) + 0.01
    counts = rng.poisson(rows @ truth * level / np.mean(rows @ truth))
    sites = list(zip(np.split(rows, 4), np.split(counts, 4), strict=True))

    def deviance(w):
        means = rows @ w
        return np.sum(means - counts + counts * np.log(np.maximum(counts, 1) / means))

    def gradient(w, a, y):
        return (1 - y / (a @ w)) @ a

    best = minimize(lambda x: deviance(level * x), np.ones(100), method="L-BFGS-B",
                    jac=lambda x: level * gradient(level * x, rows, counts),
                    bounds=[(1e-13, None)] * 100, tol=1e-15).fun  # fmt: skip
    options = {"oracle": lambda w, agent: gradient(w, *sites[agent]), "dim": 100}
    options |= {"set": "orthant", "agents": 4, "seed": seed}
    return options, lambda w: deviance(w) / best - 1


def chances(seed, draws=None):
    """The likelihood of counts is infinite on the simplex's whole boundary."""
    own = np.random.default_rng(seed).dirichlet(np.full(30, 0.5), size=6) + 1e-4
    own /= own.sum(axis=1, keepdims=True)

    def oracle(w, agent, rng):
        return -(rng.multinomial(draws, own[agent]) if draws else own[agent]) / w

    options = {"oracle": oracle, "dim": 30, "set": "simplex", "agents": 6, "seed": seed}
    return options, lambda w: np.abs(w - own.mean(axis=0)).sum()


def design(seed):
    """A D-optimal design. At the optimum no variance exceeds 4 (Kiefer and Wolfowitz)."""
    points = np.random.default_rng(seed).normal(size=(6, 40, 4))

    def oracle(w, agent):
        x = points[agent]
        return -np.sum(x @ np.linalg.inv(x.T * w @ x) * x, axis=1)

    options = {"oracle": oracle, "dim": 40, "set": "simplex", "agents": 6, "seed": seed}
    return options, lambda w: -np.mean([oracle(w, k) for k in range(6)], axis=0).min() / 4 - 1


def log_determinant(seed):
    """At the optimum the mean gradient is a multiple of I."""
    rows = np.random.default_rng(seed).normal(size=(6, 7, 5)) * [1, 1, 3, 0.3, 1]
    own = rows.swapaxes(1, 2) @ rows
    options = {"oracle": lambda w, agent: own[agent] - np.linalg.inv(w), "dim": (5, 5)}
    options |= {"set": "spectrahedron", "agents": 6, "iterations": 1020, "seed": seed}
    return options, lambda w: np.ptp(np.linalg.eigvalsh(own.mean(axis=0) - np.linalg.inv(w)))


def least_squares(seed, scale):
    """On the orthant, with an answer of about this size."""
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(6, 30, 10))
    y = rows @ np.maximum(rng.normal(size=10), 0) + 0.3 * rng.normal(size=(6, 30))
    best = nnls(rows.reshape(-1, 10), y.ravel())[0]
    options = {"oracle": lambda w, agent: (rows[agent] @ w - scale * y[agent]) @ rows[agent]}
    options |= {"dim": 10, "set": "orthant", "agents": 6, "seed": seed}
    return options, lambda w: np.abs(w / scale - best).max()
