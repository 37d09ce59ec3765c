"""What one round's solutions are worth: the point that they stand for, its cost and violation."""

from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Mask
from dsmd_mpi.objectives.local.conic import COMMON_ERROR, SMALLEST_SIZE, Solution, Task
from dsmd_mpi.objectives.local.model_steps import Local, ModelSteps
from dsmd_mpi.problems.local.assembly import Assembly
from dsmd_mpi.problems.local.residuals import FLOOR, ratio

#: A link that tends to 0 is measured against this share of its natural size, or of its largest.
SMALL = 1e-2
#: A link that stays at 0 is measured against this share of its natural size. The solver's error
#: is then within the default tolerance.
NOISE = 1e-6
#: Where an agent's constraints forbid the shared values, a step this much stiffer gets nearest.
STIFFER = 1e6
#: A violation is valued at this many times its price, as the prices are not final.
PRICE_MARGIN = 1.25


class Point(NamedTuple):
    """The sums over all agents for one point."""

    cost: float
    #: What its violations are worth, by which the cost may flatter it.
    worth: float
    violation: float
    #: How far the step still moves. It is no proof.
    residual: float
    #: The size of the cost's terms, or of one agent's cost if that is more.
    cost_size: float
    #: 1 if all agents pull some shared value the same way, and 0 if all pulls cancel.
    one_sided: float
    #: The largest relative distance of an agent's own step from a shared value.
    scatter: float


class Valuation(NamedTuple):
    """A point with all that a rank knows of it. Arrays are (agent, link)."""

    point: Point
    #: The shared values, and the prices.
    values: Array
    #: The duals of all links. Those of a shared value add up to 0 over its users.
    slopes: Array
    #: Of the couplings: the amount by which the sum is too large. Of all links: the size, and the
    #: relative violation.
    excess: Array
    sizes: Array
    violations: Array
    #: Each agent's step, and its solution with the shared values fixed.
    steps: list[Solution]
    solutions: list[Solution]


def _at_shared(local: Local, task: Task, is_shared: Mask, values: Array, size: float) -> Solution:
    """The best private variables for these shared values, or for the nearest that are allowed."""
    assert task.weights is not None
    weights, centre = task.weights.copy(), np.where(is_shared, values, task.centre)
    weights.data *= ~is_shared[weights.row]
    exact = local.conic.once(Task(centre, task.slope * ~is_shared, weights, True, is_shared), size)
    if exact.is_feasible and exact.status.endswith("Solved"):
        return exact
    weights.data = task.weights.data * np.where(is_shared[weights.row], STIFFER, 1.0)
    return local.conic.point(Task(centre, task.slope, weights), size)


def value(
    assembly: Assembly, steps: ModelSteps, arguments: Array, sizes: Array, peaks: Array
) -> Valuation:
    """Collective. `peaks` has the largest size that each link has had."""
    links, ties, table = assembly.links, assembly.link_ties, assembly.table
    solved, p = steps.solved(arguments, sizes), steps.answers(arguments, sizes)
    pulls = arguments[:, 1] + steps.stiffened(p - arguments[:, 0], arguments)
    mean_pulls, pull_sizes = assembly.ties.mean(np.stack([pulls, np.abs(pulls)], 1)).swapaxes(0, 1)
    moves = np.abs(p - arguments[:, 0]) > COMMON_ERROR * np.abs(p)  # else the pulls are rounding
    one_sided = ratio(np.abs(mean_pulls), pull_sizes) * (moves & ~steps.coordinates.is_price)
    pulls = pulls - mean_pulls
    reached = table([task.centre + found.delta for task, found in solved])
    prices, pulls = (table(list(map(Local.summed, steps.locals, x))) for x in (p, pulls))
    values = ties.mean(np.where(links.is_shared, reached, prices))
    slopes, solutions = np.where(links.is_shared, pulls, values), []
    for k, (local, (task, found)) in enumerate(zip(steps.locals, solved, strict=True)):
        is_shared, count = links.is_shared[k, : len(task.centre)], len(task.centre)
        if is_shared.any():
            solutions.append(_at_shared(local, task, is_shared, values[k, :count], sizes[k]))
        else:
            solutions.append(local.conic.checked(found, task, sizes[k]))
    uses = [local.conic.uses(found.x) for local, found in zip(steps.locals, solutions, strict=True)]
    terms, term_sizes, constants = (table(x) for x in zip(*uses, strict=True))
    constants = np.where(links.is_idle, 0.0, constants)
    sums = ties.sum(np.stack([terms, np.abs(terms), term_sizes, constants], axis=1))
    terms, sides, term_sizes, constants = sums.swapaxes(0, 1)
    excess = np.where(links.is_price & ~links.is_idle, terms + constants, 0.0)
    excess = np.where(links.is_inequality, np.maximum(excess, 0.0), excess)
    own_sizes = [
        x.conic.scales.columns[x.conic.data.links] * np.clip(found.size, SMALLEST_SIZE, 1.0)
        for x, found in zip(steps.locals, solutions, strict=True)
    ]
    natural = ties.min(table(own_sizes))
    now = np.where(links.is_shared, np.abs(values), np.maximum(sides, np.abs(constants)))
    floor = SMALL * np.maximum(
        np.minimum(natural, np.maximum(peaks, now)), term_sizes * links.is_price
    )
    link_sizes = np.maximum(now, np.maximum(floor, NOISE * natural))
    distances = table([found.delta for found in solutions]) * links.is_shared
    violations = np.nan_to_num(ratio(np.abs(excess + distances), link_sizes), nan=np.inf)
    worth = np.sum(np.abs(slopes) * (np.abs(excess) / ties.users + np.abs(distances)), axis=1)
    worth[[not found.is_feasible for found in solutions]] = np.inf
    costs, cost_sizes = np.array([(found.cost, found.cost_size) for found in solutions]).T
    own = np.column_stack([costs, worth, cost_sizes, steps.lengths(p, arguments)])
    cost, worth, cost_size, move, primal, dual = assembly.team.sum_over_agents(own, assembly.agents)
    largest = float(assembly.team.max(sizes.max()))
    units = [local.conic.unit(min(1.0, largest)) for local in steps.locals]
    point = Point(
        float(np.nan_to_num(cost, nan=np.inf)),
        PRICE_MARGIN * float(np.nan_to_num(worth, nan=np.inf)),
        float(assembly.team.max(violations.max(initial=0))),
        float(np.sqrt(ratio(move, max(min(primal, dual), FLOOR**2 * max(primal, dual))))),
        max(float(cost_size), float(assembly.team.min(min(units)))),
        float(assembly.team.max(one_sided.max())),
        float(
            assembly.team.max(ratio(np.abs(reached - values) * links.is_shared, link_sizes).max())
        ),
    )
    first = [found for _, found in solved]
    return Valuation(point, values, slopes, excess, link_sizes, violations, first, solutions)


def by_users_objects(assembly: Assembly, found: Valuation, values: Array) -> tuple[Point, Array]:
    """Collective. Hands the point to the user's variables, and asks the user's own expressions.

    Returns the point with the cost that they give, and the sums of the couplings' two sides.
    """
    own = zip(assembly.models, found.solutions, found.steps, values, strict=True)
    taken = (model.take(solution, step, point) for model, solution, step, point in own)
    costs, left, bounds = zip(*taken, strict=True)
    cost = assembly.team.sum_over_agents(np.array(costs), assembly.agents)
    right = assembly.table(bounds) + assembly.links.shares
    sides = np.stack([assembly.table(left), np.where(assembly.links.is_idle, 0.0, right)], axis=1)
    sides = assembly.link_ties.sum(sides)
    sides[:, 1][assembly.links.is_idle] = np.inf
    return found.point._replace(cost=float(np.nan_to_num(cost, nan=np.inf))), sides
