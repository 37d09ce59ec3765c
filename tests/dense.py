"""The methods in their textbook form, with whole matrices. No code is shared with the package."""

import numpy as np


def box(x):
    return np.clip(x, -1, 1)


def simplex(x):
    """By bisection on the threshold."""
    low, high = x.min(axis=-1, keepdims=True) - 1, x.max(axis=-1, keepdims=True)
    for _ in range(70):
        middle = (low + high) / 2
        over = np.maximum(x - middle, 0).sum(axis=-1, keepdims=True) > 1
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    return np.maximum(x - low, 0)


def metropolis(m, links, active):
    degree, matrix = np.bincount(np.ravel(links), minlength=m), np.zeros((m, m))
    for (i, j), on in zip(links, active, strict=True):
        matrix[i, j] = matrix[j, i] = on / (1 + max(degree[i], degree[j]))
    return matrix + np.diag(1 - matrix.sum(axis=1))


def push(m, links, active):
    degree, matrix = np.bincount([i for i, _ in links], minlength=m), np.zeros((m, m))
    for (i, j), on in zip(links, active, strict=True):
        matrix[j, i] = on / (1 + degree[i])
    return matrix + np.diag(1 - matrix.sum(axis=0))


def simulate(method, a, b, on_simplex, matrices, noise, share=None):
    """The estimates after one round for each of `matrices` and of `noise`.

    `share` gives the step of `accelerated` or `open-tracking` in round t, times L.
    """
    project = simplex if on_simplex else box
    m, d = b.shape
    entropic = on_simplex and method in ("dsmd", "epoch-dsmd", "tracking", "centralized")
    least, mean = np.array([a.min(), a.mean()]) * 2 / (d if entropic else 1)
    w, p = project(np.zeros((m, d))), np.ones((m, 1))
    if method == "adaptive":
        return _adaptive(a, b, w, project, matrices, noise, on_simplex)
    if method == "accelerated":
        return _accelerated(a, b, w, project, matrices, noise, share)
    if method == "open-tracking":

        def gradients(w, t):
            return 2 * a[:, None] * (w - b) + noise[t - 1]

        everyone, eta = np.ones((len(noise), m), bool), share(1) / (2 * a.max())
        return come_and_go(method, gradients, project, w, matrices, everyone, lambda t: eta)[-1]
    if method == "ratio-consensus":
        return _ratio_consensus(a, b, w, project, matrices, noise)
    if method in ("pg-extra", "nids"):
        return _exact_method(method, a, b, w, project, matrices[0], noise)

    def step(g, eta):
        if not entropic:
            return project(w - eta * g)
        z = w * np.exp(-eta * g)
        return z / z.sum(axis=1, keepdims=True)

    past, epoch, length, epoch_mean, y, g_before = [], [], 4, w, 0, 0
    for t, (matrix, kick) in enumerate(zip(matrices, noise, strict=True), 1):
        past.append(w)
        epoch.append(w)
        g = 2 * a[:, None] * (w - b) + kick
        if method == "centralized":
            w = step(g.mean(axis=0, keepdims=True), 1 / (mean * t))
            continue
        eta = {
            "dsmd": 1 / (least * t),
            "epoch-dsmd": 4 / (least * length),
            "dsps": 1 / (least * np.sqrt(t)),
            "mamd": 2 / (least * (t + 1)),
            "gradient-push": 4 / (mean * t),
            "tracking": 1 / (mean * t),
        }[method]
        y, g_before = y + g - g_before, g
        z = step(y if method == "tracking" else g, eta / p)
        w, p, y = matrix @ (p * z) / (matrix @ p), matrix @ p, matrix @ y
        if method == "epoch-dsmd" and len(epoch) == length:
            w = epoch_mean = np.mean(epoch, axis=0)
            epoch, length = [], 2 * length
    rounds = np.arange(1, len(past) + 1)
    weights = {"dsmd": rounds**0, "mamd": rounds, "gradient-push": rounds - 1}
    if method in weights:
        return np.average(past, axis=0, weights=weights[method])
    return z if method == "dsps" else epoch_mean if method == "epoch-dsmd" else w


def _ratio_consensus(a, b, start, project, matrices, noise):
    s, p, before = 0, 2 * a[:, None], 0
    for t, matrix in enumerate(matrices, 1):
        reading = 2 * a[:, None] * (b - start) - np.mean(noise[:t], axis=0)
        s, p, before = matrix @ (s + reading - before), matrix @ p, reading
    return project(start + s / p)


def _exact_method(method, a, b, w, project, matrix, noise):
    eta = (matrix.diagonal().min() if method == "pg-extra" else 1) / (2 * a.max())
    half = (np.eye(len(a)) + matrix) / 2
    g = 2 * a[:, None] * (w - b) + noise[0]
    z = (matrix @ w if method == "pg-extra" else w) - eta * g
    for kick in noise[1:]:
        w_before, w, g_before = w, project(z), g
        g = 2 * a[:, None] * (w - b) + kick
        if method == "pg-extra":
            z = z + matrix @ w - half @ w_before - eta * (g - g_before)
        else:
            z = z - w + half @ (2 * w - w_before - eta * (g - g_before))
    return project(z)


def _adaptive(a, b, w, project, matrices, noise, entropic):
    def norm(x):
        return np.linalg.norm(x, axis=1, keepdims=True)

    def point(theta):
        return np.exp(theta) if entropic else theta

    def settle(theta):
        if not entropic:
            return project(theta)
        theta = np.maximum(theta - theta.max(axis=1, keepdims=True), -40)
        return theta - np.log(np.exp(theta).sum(axis=1, keepdims=True))

    def apart(one, other):
        return np.sqrt(
            np.abs(np.sum((point(one) - point(other)) * (one - other), 1, keepdims=True))
        )

    (m, d), is_guarded = w.shape, entropic  # as in a run with noise at some level
    theta = origin = first = before = np.log(w) if entropic else w
    u, v, v_before, eta, past, early, ends = 0, 0, 0, None, [], [], [0]
    radius = np.sqrt(2 * np.log(d) if entropic else d)
    rho = np.full((m, 1), radius) if entropic else 1e-4 * (1 + norm(w))
    for t, (matrix, kick) in enumerate(zip(matrices, noise, strict=True), 1):
        past.append(point(theta))
        early.append(2 * a[:, None] * (point(theta) - b) + kick)
        y = early[-1] + u
        size = np.abs(y).max(axis=1, keepdims=True) if entropic else norm(y)
        rho = np.maximum(rho, apart(theta, first))
        growth = (np.sum(point(theta) * y, axis=1, keepdims=True) - y).max(axis=1, keepdims=True)
        longest = 1 / growth if entropic else np.inf
        eta = np.minimum(rho / size if eta is None else eta, longest)
        v = v + (apart(theta, settle(theta - eta * y)) / eta) ** 2 + 1e-12 * size**2
        if is_guarded:
            v = v + (apart(origin, settle(origin - eta * y)) / eta) ** 2
        eta = np.minimum(rho / np.sqrt(v), longest)
        z = settle(theta - eta * y)
        flows = (matrix / (2 * np.maximum(eta, eta.T)))[..., None] * (z[None] - z[:, None])
        u, theta, rho = u - flows.sum(axis=1), settle(matrix @ z), matrix @ rho
        v = v_before + matrix @ (v - v_before)
        if t == 2 * ends[-1] + 4:
            ends.append(t)
            v, way = np.maximum(v - v_before, v / 1e4) if entropic else v, apart(theta, before)
            faint = norm(sum(early[:12])) ** 2 < 0.3 * 12 * sum(norm(g) ** 2 for g in early[:12])
            adrift = (
                faint & (t >= 12) & (way > 0.3 * np.maximum(apart(theta, origin), rho / m**0.5))
            )
            adrift &= not is_guarded
            cut = np.where(adrift | is_guarded, 1, np.clip(6 * way / rho, 0.01, 1))
            rho = np.where(adrift, np.clip(0.3 * radius, rho, 1000 * rho), cut * rho)
            first, v, before = theta + cut * (first - theta), cut**2 * v, theta
            v_before = v * entropic
    return np.mean(past[ends[-4:][0] :], axis=0)


def _accelerated(a, b, w, project, matrices, noise, share):
    x = z = y = w
    s = g = 0 * w
    mu = 2 * a.mean()
    for t, (matrix, kick) in enumerate(zip(matrices, noise, strict=True), 1):
        alpha = share(t) / (2 * a.max())
        theta = np.sqrt(mu * alpha) / 2
        k = mu * alpha / theta
        g, g_before = 2 * a[:, None] * (y - b) + kick, g
        s = matrix @ s + g - g_before
        z = project((matrix @ (k * y + z) - alpha / theta * s) / (1 + k))
        x = theta * z + (1 - theta) * matrix @ x
        y = theta * z + (1 - theta) * x
    return x


def primal_dual(sites, l2, matrices):
    """For the squared loss and one row at each site, where one dual step is the exact prox."""
    x, y = sites[:, :-1], sites[:, -1]
    metric, r = x.T @ x / len(y) + l2 * np.eye(x.shape[1]), 0.1
    w = u = w_before = u_before = np.zeros_like(x)
    due = 16
    for t, matrix in enumerate(matrices, 1):
        hessians = x[:, :, None] * x[:, None] + l2 * np.eye(x.shape[1]) + r * metric
        prox = np.linalg.solve(hessians, (y[:, None] * x + r * w @ metric - u)[..., None])[..., 0]
        move = 0.9 * (matrix @ prox - prox)
        w, u = prox + move, u - r * move @ metric
        if t == due:
            du, dw = u - u_before, w - w_before
            ratio = np.sum(du @ np.linalg.inv(metric) * du) / np.sum(dw @ metric * dw)
            r, w_before, u_before = np.sqrt(r * 1.5 * np.sqrt(ratio)), w, u
            due += max(16, due // 8)
    return prox


def come_and_go(method, gradients, project, start, matrices, present, eta):
    """Everyone's w after each round. `matrices` are those that hold with all agents present."""
    w, flows, past = start, np.zeros((len(start), *start.shape)), []
    for t, (whole, here) in enumerate(zip(matrices, present, strict=True), 1):
        both = np.outer(here, here)
        matrix = whole * both * ~np.eye(len(w), dtype=bool)
        matrix += np.diag(1 - matrix.sum(axis=1))
        y = gradients(w, t) + flows.sum(axis=1)
        w = np.where(here[:, None], matrix @ project(w - eta(t) * y), w)
        if method == "open-tracking":
            flows = (flows + matrix[..., None] * (y[None] - y[:, None])) * both[..., None]
        past.append(w)
    return np.array(past)
