"""The verdict on a user's own oracle: a proof where there is one, and signs where there is none."""

import math

import numpy as np

from dsmd_mpi.analysis.verdicts.base import Verdict, last
from dsmd_mpi.geometry.sets import ROUNDING
from dsmd_mpi.methods.needs import Needs

#: Without a tolerance, an excess above this share of the start's gets a warning.
EXCESS_SHARE = 0.01
#: An estimate is still travelling if it moved this share of its whole way in half the run.
TRAVELLING = 0.03
#: It has not settled if it moves this share of its way, in any direction.
UNSETTLED = 0.2
#: Or if it goes this many times as far as in the half before, in a straight line.
SPEEDING = 1.2
#: Subgradients that grow this many times show steps that are too long.
BLOW_UP = 100.0
#: The cost may have no minimum if, this many times its start's size away, it is nearly as steep.
FAR, STEEP = 1e3, 0.3
#: A slope is still there if it has changed by less than a third over the last six epochs.
LASTING = 2 / 3
#: A proof has stalled if it is this share of what it was two doublings of the rounds ago.
STALLED = 0.8
#: An excess under this share of the start's may stall for rounding alone.
RESOLVED = 1e-9
#: Pulls at an answer that are this one-sided show it to be beyond where the agents differ, or
#: beyond the noise of a few calls.
ONE_SIDED, NOISY_ONE_SIDED = 0.1, 0.5
#: Entropic steps resolve an answer only if some coordinate is above this.
TINY = 1e-10


class OracleVerdict(Verdict):
    def excess(self) -> float | None:
        return last(self.trace.excess)

    def _tolerance(self) -> float | None:
        given = (self.config.get(name) or 0.0 for name in ("tolerance", "absolute_tolerance"))
        return max(given) or None

    def certified(self) -> bool | None:
        excess, tolerance = self.excess(), self._tolerance()
        return None if tolerance is None else excess is not None and excess <= tolerance

    def headline(self) -> str | None:
        if (excess := self.excess()) is None:
            reason = self.trace.facts.get("no_proof")
            if self.answer.fault:
                reason = "it has failed the last check"
            return f"{self.name}'s answer has no proof" + (f", as {reason}" if reason else "")
        verb = "is certified" if self.certified() else "has a proof"
        return (
            f"{self.name} {verb} after {self.rounds} rounds: its mean cost is at most "
            f"{excess:.1e} above the optimum"
        )

    def faults(self) -> list[str]:
        excess, tolerance = self.excess(), self._tolerance()
        start = self.trace.facts.get("start_excess", math.inf)
        if excess is None:
            found = [*super().faults(), *self._signs()]
            if tolerance is not None:
                reason = self.trace.facts.get("no_proof", "it has no proof")
                found.insert(0, f"is not certified, as {reason}")
            return found
        if tolerance is not None and excess <= tolerance:
            return []
        is_near = self._is_home() or excess <= RESOLVED * start + self._rounding()
        if tolerance is None and is_near and not self._lower_point():
            return []
        above = f"may be {excess:.2g} above the optimum in mean cost"
        others = [*super().faults(), *self._signs()]
        if tolerance is not None:
            return [f"{above}, which is over the tolerance {tolerance:g}", *others]
        if excess > EXCESS_SHARE * start:
            return [f"{above}, which is over 1% of the start's {start:.2g}", *others]
        # A huge first excess makes any later one look small, so what is left has to shrink too.
        before = np.asarray(self.trace.excess)[4 * self.trace.iteration <= self.rounds + 12]
        if len(before) and not self.answer.converged and excess > STALLED * before[-1]:
            return [f"{above}, and that bound has stopped falling", *others]
        return [above, *others] if others else []

    def remarks(self) -> list[str]:
        trace = self.trace
        if trace.facts["mirror"] != "entropic" or (trace.estimate is None and trace.mean is None):
            return []
        if not np.abs(trace.mean_estimate()).max() < TINY:
            return []
        return [
            f"{self.name}'s answer is below {TINY:g} in every coordinate, where it is hardly told "
            "from 0. Unless the optimum is 0, change the units of w to bring it nearer to 1"
        ]

    def _rounding(self) -> float:
        """What the last digits of w are worth in cost."""
        steepness = np.nan_to_num(np.asarray(self.trace.steepness)[0])
        return float(ROUNDING * steepness * self.trace.facts["start_norm"])

    def _is_home(self) -> bool:
        """A start at the optimum leaves no excess to shrink, so the first moves set the scale."""
        excess, start = np.asarray(self.trace.excess), self.trace.facts.get("start_excess", 0.0)
        reach = 1 + np.nanmax(np.asarray(self.trace.distance))
        first = np.asarray(self.trace.steepness)[0] * reach
        return bool(max(excess[-1], start) <= 1e-6 * np.nan_to_num(first) or excess[-1] == 0)

    def _wobble(self) -> float:
        """The largest recent movement, if it is a fair part of the whole way."""
        trace = self.trace
        if trace.movement is None or trace.distance is None:
            return 0.0
        wobble = float(np.max(trace.movement[4 * trace.iteration >= 3 * self.rounds]))
        came_back = 3 * trace.distance[-1] < np.nanmax(trace.distance)
        if came_back and wobble < TRAVELLING * (1 + trace.facts["start_norm"]):
            return 0.0
        return wobble if wobble > UNSETTLED * trace.distance[-1] else 0.0

    def _diverged(self) -> bool:
        steepness = self.trace.steepness
        if steepness is None or not self._wobble():
            return False
        return bool(0 < BLOW_UP * steepness[0] < np.nanmax(steepness))

    def _travels_as_a_whole(self) -> bool:
        """Noise also moves an estimate, but not ever farther from its start."""
        movement, distance = np.asarray(self.trace.movement), np.asarray(self.trace.distance)
        return bool(distance[-1] >= distance.max() and movement[-1] > TRAVELLING * distance[-1])

    def _runs_away(self) -> bool:
        trace, scenarios = self.trace, self.results.scenarios.values()
        if trace.steepness is None or trace.distance is None or not self._travels_as_a_whole():
            return False
        own = next(x for x in scenarios if x.methods.get(self.name) is trace)
        far = trace.distance[-1] > FAR * (1 + trace.facts["start_norm"])
        steep = trace.steepness[-1] > STEEP * trace.steepness[0]
        return own.facts["diameter"] is None and bool(far and steep)

    def _lags(self) -> bool:
        """Whether single coordinates travel while the rest have arrived."""
        return (last(self.trace.travel) or 0) > TRAVELLING and not self._travels_as_a_whole()

    def _is_lost_in_noise(self) -> bool:
        noisy = self.trace.facts["noisy"]
        return noisy and bool(self._wobble()) and not last(self.trace.travel)

    def _signs(self) -> list[str]:
        # Trial points, and a run that ends on arrival, would look like trouble.
        if self.trace.movement is None or self.trace.facts.get("ends_itself"):
            return []
        assert self.trace.distance is not None
        moved, way = self.trace.movement[-1], f"is {self.trace.distance[-1]:.2g} from its start"
        if self._diverged():
            growth = np.nanmax(steepness := np.asarray(self.trace.steepness)) / steepness[0]
            return [f"has diverged: its subgradients grew {growth:.2g} times, and it {way}"]
        if self._is_lost_in_noise():
            return [
                f"has not got going: noise still moves it by {self._wobble():.2g}, and it {way}"
            ]
        if self._travels_as_a_whole():
            return [
                f"is still travelling: it moved {moved:.2g} in the last half of the run, and {way}"
            ]
        if self._lags():
            return [
                f"is still travelling: some coordinate made {last(self.trace.travel):.0%} of its "
                "way in the last half of the run"
            ]
        if (last(self.trace.pace) or 0) > SPEEDING:
            return [f"is still travelling: it moved {moved:.2g} in a line, and is not slowing down"]
        if self._is_stuck():
            return ["is stuck: the cost still falls in one direction, which it hardly follows"]
        if self._wobble():
            return [f"has not settled: it moves by {self._wobble():.2g}, and {way}"]
        return self._lower_point()

    def _lower_point(self) -> list[str]:
        if not (found := self.trace.facts.get("lower_point")):
            return []
        distance, way = found["distance"], np.asarray(self.trace.distance)[-1]
        least = NOISY_ONE_SIDED if self.trace.facts["noisy"] else ONE_SIDED
        if distance < TRAVELLING * way and (distance < TRAVELLING or found["one_sided"] < least):
            return []
        return [
            f"has not arrived: a point {distance:.2g} away has a mean cost that is lower by "
            f"{found['gain']:.2g} or more"
        ]

    def _is_stuck(self) -> bool:
        return self.trace.facts.get("persistence", 0.0) > LASTING

    def helps(self, needs: Needs) -> bool:
        return needs.oracle != "gradient" or not (self.trace.facts["noisy"] or self._runs_away())

    def ways(self) -> list[str]:
        ways, tunes_itself = self.other_methods(), self.trace.facts["tunes_itself"]
        if self.trace.facts.get("ends_itself"):
            return ways
        if self._diverged():
            if not tunes_itself:
                ways.append("a smaller step" if self.config["step"] else "a larger sigma_f")
            return ways
        if self._lower_point() and not self._runs_away():
            ways.append("a second run with start=result.w, whose steps then suit what is left")
        if self._runs_away():
            ways.append("a bounded set, as the cost keeps falling and may have no minimum")
        elif self._is_lost_in_noise():
            ways.append("averaging more samples in each call of the oracle")
        elif self._lags() and self.trace.facts["mirror"] == "euclidean":
            ways.append("rescaling w, so that the cost is about as steep in every coordinate")
        elif self._is_stuck():
            ways.append("a set in place of any steep penalty, or rescaling w")
        # A denser graph helps only while the agents are about as far apart as their mean moves.
        # It does little against the bias of the other methods.
        apart = self.trace.disagreement[-1] > 0.1 * (last(self.trace.movement) or 0) ** 2
        if apart and tunes_itself and not self._is_lost_in_noise():
            ways += self.denser_graph()
        return ways

    def more_rounds(self) -> str:
        is_hopeless = self._diverged() and not self.trace.facts["tunes_itself"]
        return "" if is_hopeless else super().more_rounds()
