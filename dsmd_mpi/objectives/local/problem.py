"""One agent's CVXPY model, as a user states it. Importing this does not import CVXPY."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class LocalProblem:
    """One agent's part of a convex problem, for `solve(problem=…)`. It never leaves its rank.

    After `solve`, its variables have their `.value` and its constraints their `.dual_value`.

    Args:
        problem: A CVXPY problem with this agent's objective and private constraints. The agents'
            objectives are added up, and all must minimise or all maximise.
        shared: A CVXPY variable on which all agents must agree.
        coupling: Constraints with ==, <= or >=. Each holds for the sums over the agents of its
            two sides, and not for any one agent.

    Example:
        >>> import cvxpy as cp
        >>> def plant(agent):
        ...     power = cp.Variable(nonneg=True)
        ...     cost = cp.Minimize((1 + agent) * power**2)
        ...     return LocalProblem(cp.Problem(cost), coupling=[power == 3])
        >>> result = solve(problem=plant, agents=2, quiet=True)
        >>> result.certified, round(result.objective, 1), result.prices[0].round(1).item()
        (True, 24.0, -8.0)
    """

    problem: Any
    shared: Any = None
    coupling: Sequence[Any] = ()
