"""The names of the built-in graphs, apart from their builders, which only rank 0 imports."""

GRAPH_NAMES = (
    *("ring", "path", "star", "complete", "grid", "torus", "exponential"),
    *("random-regular", "erdos-renyi", "directed-ring", "one-peer-exponential"),
)
