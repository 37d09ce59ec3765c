"""DC power flow between four areas, which share only the angles at their tie lines.

Draws power_flow.png.
"""

import cvxpy as cp
import networkx as nx
import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import dsmd_mpi

AREAS, SUSCEPTANCE, LIMIT = 4, 500.0, 45.0  # MW for each radian; MW
grid = nx.grid_2d_graph(6, 4)
grid.remove_edges_from([((2, 1), (3, 1)), ((2, 2), (3, 2)), ((0, 1), (0, 2)), ((5, 1), (5, 2))])
area_of = {(x, y): x // 3 + 2 * (y // 2) for x, y in grid}
PLANTS = (1, 0), (4, 0), (1, 3), (4, 3)
flows: dict[tuple, cp.Expression] = {}
outputs: dict[tuple, cp.Expression] = {}


def area(own: int) -> dsmd_mpi.LocalProblem:
    """Its own buses, and every line that touches them. Its loads and its costs stay private."""
    buses = [bus for bus in grid if area_of[bus] == own]
    angle = {bus: cp.Variable() for line in grid.edges(buses) for bus in line}
    flow = {(a, b): SUSCEPTANCE * (angle[a] - angle[b]) for a in buses for b in grid[a]}
    power, loads = cp.Variable(nonneg=True), np.random.default_rng(own).uniform(10, 30, len(buses))
    rules = [cp.abs(x) <= LIMIT for x in flow.values()] + [cp.abs(x) <= 1 for x in angle.values()]
    for bus, load in zip(buses, loads, strict=True):
        made = power if bus in PLANTS else 0
        rules.append(made - load == sum(flow[bus, other] for other in grid[bus]))
    if own == 0:
        rules.append(angle[0, 0] == 0)
    ties = {bus: angle[bus] for a, b in flow if area_of[b] != own for bus in (a, b)}
    flows.update(flow)
    outputs[PLANTS[own]] = power
    cost = cp.Minimize(0.02 * power**2 + (10 + 6 * own) * power)
    return dsmd_mpi.LocalProblem(cp.Problem(cost, rules), shared=ties)


result = dsmd_mpi.solve(problem=area, agents=AREAS)

# Only for the picture do the areas show rank 0 their flows.
found = MPI.COMM_WORLD.gather(
    {key: np.asarray(x.value).item() for key, x in (flows | outputs).items()}
)
if found:
    values = {key: value for own in found for key, value in own.items()}
    print(f"cost: {result.objective:.1f} $/h")
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.set(title="Outputs in MW. Colours are areas, and red lines are full")
    for a, b in grid.edges:
        a, b = (a, b) if values[a, b] > 0 else (b, a)
        look = {
            "color": "C3" if values[a, b] > 0.999 * LIMIT else "0.4",
            "shrinkA": 13,
            "shrinkB": 13,
        }
        axes.annotate(
            "", b, a, arrowprops={"arrowstyle": "->", "lw": 0.4 + values[a, b] / 15} | look
        )
    colours = [f"C{(0, 1, 2, 9)[area_of[bus]]}" for bus in grid]
    across, up = np.transpose(grid)
    axes.scatter(across, up, c=colours, s=[600 if bus in PLANTS else 150 for bus in grid])
    for bus in PLANTS:
        axes.annotate(f"{values[bus]:.0f}", bus, ha="center", va="center", color="white")
    axes.margins(0.07)
    axes.set_axis_off()
    figure.savefig("power_flow.png", dpi=120)
