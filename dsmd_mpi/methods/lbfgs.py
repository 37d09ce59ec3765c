"""Limited-memory BFGS on pooled gradients. It needs no constants and no values of the cost."""

import math
from collections.abc import Sequence
from types import MappingProxyType

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.state import Axis, declared
from dsmd_mpi.geometry.secants import SecantModel
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.needs import Needs

#: Keep 8 to 40 secant pairs: as many as fit into a million numbers.
HISTORY_NUMBERS, FEWEST_PAIRS, MOST_PAIRS = 10**6, 8, 40
#: Hager and Zhang's approximate Wolfe conditions: final slope in [−0.9, 0.8]·|initial slope|.
STILL_FALLING, RISING = 0.9, 0.8
#: The line search aims at 2% of the initial slope, just short of the minimum, to ensure descent.
AIM = 0.02
#: A trial step grows at most 100-fold, and the line search gives up after 30 trials.
GROWTH, MOST_TRIALS = 100.0, 30
#: Stop at a relative step of 1e-10, which is about where rounding takes over.
RESOLUTION = 1e-10
#: Then probe 1e-4·‖x‖ further. At a smooth optimum the slope there is uphill and 30 times as steep.
PROBE, TURN = 1e-4, 30.0
#: RESOLUTION and PROBE for gradients in single precision.
SINGLE_RESOLUTION, SINGLE_PROBE = 1e-6, 1e-2
#: Probe again at 1e-3 of that distance. If over 20% of the change in slope remains, it is a kink.
CLOSER, JUMP = 1e-3, 0.2
#: The forgetting factor of the diagonal scaling, applied at each new pair.
FADING = 0.97
PROBING_CLOSER, SEARCHING, PROBING, PROBING_REST, CONVERGED, ROUGH, LAGGING = range(-1, 6)


class Lbfgs(Method):
    """L-BFGS with bounds, for exact gradients of smooth costs. It does not use the network.

    Each round sums the agents' gradients at the trial point w = x + a·Δ, where Δ leads to the least
    point of the quadratic model in the box. The slope of a convex cost rises along a line, so the
    search for a needs only slopes ([Hager and Zhang, 2005](https://doi.org/10.1137/030601880)).
    The model's diagonal is that of Σ yyᵀ/(s·y) over the moves s and the changes y of the gradient,
    which learns each coordinate's scale.
    """

    name = "lbfgs"
    label = "L-BFGS (global sums)"
    tunes_itself = True
    advice = MappingProxyType(
        {"oracle": "if the costs are smooth and sums over all agents will do"}
    )
    needs = Needs(
        "gradient",
        fixed_agents=True,
        sigma=False,
        euclidean=True,
        step_rule=False,
        rests=True,
        boxes=True,
        trials=True,
    )
    state = declared(
        common="first x g peak direction moves changes pairs diagonal length low high trials gain "
        "stage",
        own_g=Axis.UNSAVED,
        bounds=Axis.UNSAVED,
    )
    vectors = 0
    warm = "moves", "changes", "pairs", "diagonal"

    def start(self) -> None:
        """All repeats together are one separable problem."""
        self.first = self.x = self.w[0].flatten()
        far = np.full(self.w.shape[1:], np.inf)
        self.bounds = np.array([self.setting.domain.project(x).ravel() for x in (-far, far)])
        self.g, self.peak, self.direction, self.diagonal = np.zeros((4, len(self.x)))
        room = min(MOST_PAIRS, max(FEWEST_PAIRS, HISTORY_NUMBERS // len(self.x)))
        self.moves, self.changes = np.zeros((2, room, len(self.x)))
        self.pairs = self.trials = 0
        self.stage = SEARCHING
        self.length = self.gain = 0.0
        #: The lengths between which the search must end, each with its slope.
        self.low, self.high = np.zeros((2, 2))

    def send(self, g: Array, t: int) -> Sequence[Array]:
        self.own_g = g
        return ()

    def receive(self, mixed: Sequence[Array], t: int) -> None:
        pass

    def sums_after(self, t: int) -> bool:
        return True

    def summands(self, t: int) -> Array:
        return self.own_g

    def receive_sums(self, total: Array, t: int) -> None:
        if self.is_finished():
            return
        w, g = self.w[0].flatten(), total.ravel()
        if not self.length:
            self._arrive(w, g)
        elif self.stage == PROBING:
            self._judge_probe(w, g)
        elif self.stage == PROBING_REST:
            self.stage = LAGGING if g @ self.direction < 0 else CONVERGED
        elif self.stage == PROBING_CLOSER:
            self._judge_closer_probe(g)
        else:
            self._search(w, g)
        trial = self.x if self.is_finished() else self.x + self.length * self.direction
        self.w = self._at_all_agents(np.clip(trial, *self.bounds))

    def _search(self, w: Array, g: Array) -> None:
        first, slope = -float(self.g @ self.direction), float(g @ self.direction)
        # A rising slope may hide a climb of length·slope, which must not undo the last step's gain.
        too_far = not slope <= min(RISING * first, self.gain / self.length)
        if not too_far and (slope >= -STILL_FALLING * first or self.length >= self._longest()):
            self.gain = self.length * (first - slope) / 2
            self._remember(w - self.x, g - self.g)
            self._arrive(w, g)
            return
        if too_far:
            self.high = np.array([self.length, slope])
        else:
            self.low = np.array([self.length, slope])
        self.trials += 1
        self.length = self._next_length(first)
        width = (self.high[0] - self.low[0]) * self._norm(self.direction)
        if self.trials >= MOST_TRIALS or width <= self._resolution * self._way():
            self._probe()

    def _next_length(self, first: float) -> float:
        """Alternate secant steps with bisection, which flat or steep slopes cannot stall."""
        (low, low_slope), (high, high_slope) = self.low, self.high
        if high == math.inf:
            rise = low_slope + first
            growth = min(GROWTH, first / rise) if rise > 0 else GROWTH
            return min(low * growth, self._longest())
        if self.trials % 2 and math.isfinite(high_slope):
            return low + (high - low) * (-AIM * first - low_slope) / (high_slope - low_slope)
        return math.sqrt(low * high) if low else high / 10

    def _longest(self) -> float:
        room = np.where(self.direction > 0, self.bounds[1], self.bounds[0]) - self.x
        moving = self.direction != 0
        return float(np.min(room[moving] / self.direction[moving], initial=math.inf))

    def _remember(self, move: Array, change: Array) -> None:
        if move @ change > 0:
            scale = math.sqrt(move @ change)
            self.moves[:-1], self.changes[:-1] = self.moves[1:], self.changes[1:]
            self.moves[-1], self.changes[-1] = move / scale, change / scale
            self.pairs = min(self.pairs + 1, len(self.moves))
            self.diagonal = FADING * self.diagonal + self.changes[-1] ** 2

    def _scales(self) -> Array:
        """A coordinate that has shown no curvature yet counts as the flattest that has."""
        known = self.diagonal > 0
        if not known.any():
            return np.ones(len(known))
        diagonal = np.where(known, self.diagonal, self.diagonal[known].min())
        return diagonal * np.sum(self.changes[-1] ** 2 / diagonal)

    def _norm(self, move: Array) -> float:
        return math.sqrt(self._scales() @ move**2)

    def _way(self) -> float:
        """The scale of x: the lesser of its norm and its distance from the start, with a floor."""
        size, start = self._norm(self.x), self._norm(self.first)
        return max(min(size, self._norm(self.x - self.first)), 1e-5 * max(size, start))

    def _arrive(self, w: Array, g: Array) -> None:
        self.x, self.g, self.stage = w, g, SEARCHING
        self.peak = np.maximum(self.peak, np.abs(g))
        recent = slice(len(self.moves) - int(self.pairs), None)
        model = SecantModel(self.moves[recent], self.changes[recent], self._scales())
        self.direction = model.step(g, *(self.bounds - w))
        self.length, self.trials = 1.0, 0
        self.low, self.high = np.array([0.0, g @ self.direction]), np.full(2, math.inf)
        size = self._norm(self.direction)
        if not self.low[1] < 0 or (self.pairs and size <= self._resolution * self._way()):
            self._probe()
        elif not self.pairs:  # no scale is known, so the first trial is short
            self.length = min(PROBE * (1 + self._norm(w)) / size, self._longest())

    def _probe(self) -> None:
        """Progress has stalled. Set up a probe that distinguishes an optimum from a kink."""
        self.direction = np.clip(-self.g / self._scales(), *(self.bounds - self.x))
        reach = self._reach * max(self._norm(self.x), self._way())
        if not self.direction.any():
            self.stage = CONVERGED
        elif not reach > 0:
            self.stage = ROUGH
        else:
            self.stage = PROBING
            self.length = min(reach / self._norm(self.direction), self._longest())

    def _judge_probe(self, w: Array, g: Array) -> None:
        first, slope = -float(self.g @ self.direction), float(g @ self.direction)
        if slope < 0:  # the model was wrong, and there is still a way down
            self.pairs = 0
            self._remember(w - self.x, g - self.g)
            self._arrive(w, g)
        elif slope < TURN * first:
            self.stage = ROUGH
        else:
            self.high = np.array([self.length, slope + first])
            self.stage, self.length = PROBING_CLOSER, CLOSER * self.length

    def _probe_rest(self) -> None:
        """Probe coordinates whose gradients never fell. Rounding in steep ones can hide them."""
        unmoved = np.abs(self.g) > PROBE * self.peak
        steps = -np.sign(self.g) * unmoved * self._reach * (1 + np.abs(self.x))
        self.direction, self.length = np.clip(steps, *(self.bounds - self.x)), 1.0
        self.stage = PROBING_REST if self.direction.any() else CONVERGED

    def _judge_closer_probe(self, g: Array) -> None:
        """A smooth cost's slope changes in proportion to the move. At a kink it jumps or stays."""
        turn = float((g - self.g) @ self.direction)
        is_flat = turn == 0 and not self.setting.is_single
        if is_flat or turn > JUMP * self.high[1]:
            self.stage = ROUGH
        else:
            self._probe_rest()

    @property
    def _resolution(self) -> float:
        return SINGLE_RESOLUTION if self.setting.is_single else RESOLUTION

    @property
    def _reach(self) -> float:
        return SINGLE_PROBE if self.setting.is_single else PROBE

    def _at_all_agents(self, point: Array) -> Array:
        return np.tile(point.reshape(self.w.shape[1:]), (len(self.w), 1, 1))

    def estimate(self, t: int) -> Array:
        return self._at_all_agents(self.x)

    def has_converged(self) -> bool:
        return bool(self.stage == CONVERGED)

    def is_finished(self) -> bool:
        return bool(self.stage >= CONVERGED)

    def doubt(self) -> str | None:
        if self.setting.noisy:
            return "needs exact gradients, and these are noisy"
        if self.stage == ROUGH:
            return "has met a kink, or noise in the gradients, and may be far from the optimum"
        if self.stage == LAGGING:
            return "cannot resolve coordinates whose share of the cost is below rounding"
        return None if self.stage == CONVERGED else "has not converged"
