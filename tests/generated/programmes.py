"""Random linear, quadratic, cone and exponential programmes, in any units, split among agents."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

import dsmd_mpi

SIZE = 4


class Programme(NamedTuple):
    seed: int
    agents: int
    named: bool
    #: The largest power of ten by which a variable, a row or the cost is scaled.
    spread: float = 0.0
    #: A limit on every variable that never binds.
    idle: float | None = None
    #: Whether it also has powers and a logarithm of the variables in their raw units.
    curved: bool = False
    #: How far from 0 the variables lie, in their own units.
    shift: float = 0.0
    #: The slope of a penalty that sets in at a limit, which the optimum must pass by a little.
    kink: float = 0.0

    def _units(self, count, *key):
        return 10 ** (self.spread * np.random.default_rng([self.seed, *key]).uniform(-1, 1, count))

    @property
    def cost_unit(self):
        return self._units(1, 0)[0]

    def _terms(self, agent):
        """The cost, constraints and shared values, and each coupling's term, sense and bound."""
        common, rng = np.random.default_rng(self.seed), np.random.default_rng([self.seed, agent, 1])
        form, tie = common.integers(4), common.integers(3)
        is_boxed, is_strained = common.random() < 0.8, common.random() < 0.2
        inside = common.uniform(-0.4, 0.4, (self.agents, SIZE))
        inside[:, :2] = inside[0, :2]
        units = np.append(self._units(2, 1), self._units(SIZE - 2, 2, agent))
        own, head = cp.Variable(SIZE - 2), cp.Variable(2)
        far = [np.random.default_rng([self.seed, 5, x]).uniform(0.5, 1, 2) for x in (0, agent + 1)]
        raw = cp.hstack([head, own]) - self.shift * units * np.concatenate(far)
        x = cp.multiply(1 / units, raw)
        cost, normal = rng.normal(size=SIZE) @ x + rng.normal(), rng.normal(size=SIZE)
        row = self._units(1, 3, agent)[0]
        rules = [row * normal @ x <= row * (normal @ inside[agent] + rng.random())]
        if is_boxed:
            rules += [raw <= units, raw >= -units]
        if form == 1:
            cost += cp.sum_squares(rng.normal(size=(SIZE + 1, SIZE)) @ x - 1)
        if form == 2:
            cost += 3 * cp.norm(x - rng.normal(size=SIZE))
            rules.append(cp.norm(x[1:]) <= 1.2)
        if form == 3:
            cost += cp.sum(cp.exp(x)) + cp.log_sum_exp(-3 * x)
        if self.curved:
            above = raw + units
            cost += cp.power(above[0], 3) / units[0] ** 3 + units[1] * cp.inv_pos(above[1])
            cost -= cp.log(above[2]) - np.log(units[2])
            rules.append(cp.square(raw[3]) <= units[3] ** 2)
        if is_boxed and self.idle:
            rules.append(raw <= self.idle * units)
        most = common.uniform(0.1, 0.5)
        if is_strained and tie:
            rules.append(x[0] >= 0.3 if agent % 2 else x[0] <= most)
        couplings = {}
        for k, relation in enumerate(("==", "<=", ">=") if tie != 1 else ()):
            weights = common.normal(size=(self.agents, SIZE)) * self._units(1, 4, k)
            users = np.arange(self.agents)
            users = users[(users + k) % 3 > 0] if self.named and self.agents > 2 else users
            bound = np.sum(weights[users] * inside[users])
            bound += common.normal() * is_strained * np.abs(weights[users]).sum()
            if agent in users:
                couplings[k] = weights[agent] @ x, relation, bound
        if self.kink:
            extra, most = cp.Variable(nonneg=True), 1 + agent
            cost += (1 + agent / 3) * extra + self.kink * cp.pos(extra - most)
            beyond = 10 ** common.uniform(-6, -3) * common.choice([1, 1, -1])
            couplings[3] = extra, "==", self.agents * (self.agents + 1) / 2 * (1 + beyond)
        return self.cost_unit * cost, rules, head if tie else None, couplings

    def part(self, agent):
        cost, rules, shared, terms = self._terms(agent)
        problem = cp.Problem(cp.Maximize(-cost) if self.seed % 2 else cp.Minimize(cost), rules)
        if not self.named:
            shares = [_compared(x, way, bound / self.agents) for x, way, bound in terms.values()]
            return dsmd_mpi.LocalProblem(problem, shared, shares)
        totals = {k: _compared(dsmd_mpi.Total(x), *rest) for k, (x, *rest) in terms.items()}
        return dsmd_mpi.LocalProblem(problem, {} if shared is None else {"w": shared}, totals)

    def pooled(self):
        """CVXPY's status and optimum, from the plain units, where it is reliable."""
        if self.kink:
            return self._pooled_with_kink()
        costs, rules, shared, terms = zip(
            *map(self._replace(spread=0, idle=None, shift=0)._terms, range(self.agents)),
            strict=True,
        )
        rules = [x for own in rules for x in own] + [
            x == shared[0] for x in shared[1:] if x is not None
        ]
        for k in {k for own in terms for k in own}:
            used = [own[k] for own in terms if k in own]
            rules.append(_compared(sum(x for x, _, _ in used), *used[0][1:]))
        problem = cp.Problem(cp.Minimize(sum(costs)), rules)
        value = problem.solve(cp.CLARABEL)
        return problem.status, (-1 if self.seed % 2 else 1) * self.cost_unit * value

    def _pooled_with_kink(self):
        """A kink multiplies the solver's own error, so its part of the cost is found by hand."""
        status, rest = self._replace(kink=0.0).pooled()
        limits, slopes = 1.0 + np.arange(self.agents), 1 + np.arange(self.agents) / 3
        beyond = self._terms(0)[3][3][2] - limits.sum()
        cost = slopes @ limits + beyond * (slopes[0] + self.kink if beyond > 0 else slopes[-1])
        return status, rest + (-1 if self.seed % 2 else 1) * self.cost_unit * cost


def _compared(left, relation, bound):
    return (
        left == bound if relation == "==" else left <= bound if relation == "<=" else left >= bound
    )


def judged(programme, **options):
    """Solves it, and requires that no claim is false. Returns the result and the pooled status."""
    status, best = programme.pooled()
    inaccuracy = 1e-5 if status == cp.OPTIMAL_INACCURATE else 1e-7  # the outside solver's own
    status = status.removesuffix("_inaccurate")
    options = {"agents": programme.agents, "quiet": True, "iterations": 1020} | options
    try:
        result = dsmd_mpi.solve(problem=programme.part, **options)
    except dsmd_mpi.InputError as error:
        alone = "unbounded alone" in str(error) or "infeasible alone" in str(error)
        assert alone and status != cp.OPTIMAL, (programme, error)
        return None, status
    except dsmd_mpi.RunError:
        # Far out, a power or a logarithm leaves the solver's range before a ray is proved.
        if programme.curved and status == cp.UNBOUNDED:
            return None, "unbounded, where the solver failed"
        raise
    facts = result.results.trace().facts
    assert not (facts["infeasible"] and status in (cp.OPTIMAL, cp.UNBOUNDED)), programme
    assert not (facts["unbounded"] and status == cp.OPTIMAL), programme
    if result.certified:
        assert status == cp.OPTIMAL, programme
        # Restating a problem far from 0 rounds its constants.
        slack = (inaccuracy + 1e-14 * programme.shift) * (abs(best) + programme.cost_unit)
        slack += 1e-8 * programme.kink * programme.cost_unit
        assert abs(result.objective - best) <= result.gap * abs(result.objective) + slack, programme
    return result, status
