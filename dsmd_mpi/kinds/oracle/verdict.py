"""The verdict on a user's own oracle: a proof where there is one, and signs where there is none."""

import numpy as np

from dsmd_mpi.core.facts import DOUBTS
from dsmd_mpi.core.notes import Message
from dsmd_mpi.interfaces.verdict import Verdict
from dsmd_mpi.methods.needs import Needs
from dsmd_mpi.store.traces import last

#: Without a tolerance, an excess above 1% of the run's largest gets a warning.
EXCESS_SHARE = 0.01
#: An estimate has not converged if 3% of its distance came in the last half, or is still to go.
TRAVELLING = 0.03
#: Nor if it oscillates by 10% of its distance from the start.
UNSETTLED = 0.1
#: Nor if it goes 1.2 times as far as in the half before, in a straight line.
SPEEDING = 1.2
#: Subgradients that grow a hundredfold show steps that are too long.
BLOW_UP = 100.0
#: The cost may have no minimum if it is still nearly as steep at 1,000 times the start's size.
FAR, STEEP = 1e3, 0.3
#: A proof has stalled if two doublings of the rounds have left 80% of it.
STALLED = 0.8
#: An excess below 1e-13 of the slope times the problem's extent is rounding.
RESOLVED = 1e-13
#: The agents' subgradients nearly cancel at an answer between their own minimisers.
ONE_SIDED = 0.1
#: What to check where an oracle has failed a test. The others leave the answer itself in no doubt.
CHECKS = {
    DOUBTS["convexity"]: "a check that the cost is convex and the oracle its gradient. A game has "
    "no such cost, and a complex gradient from JAX must be conjugated",
    DOUBTS["cost"]: "a check that the oracle gives the subgradient of the whole cost, and that the "
    "cost does not lose its digits in a difference of large terms",
    DOUBTS["optimum"]: "a check of both",
}
#: Entropic steps resolve an answer only if some coordinate is above this.
TINY = 1e-10


class OracleVerdict(Verdict):
    def excess(self) -> float | None:
        """The proof's assumptions are tested only when a run ends."""
        return last(self.trace.excess) if self.results.complete else None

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
            f"{excess:.1e} above the optimum{self.proviso()}"
        )

    def proviso(self) -> str:
        if self._diameter() is not None:
            return ""
        return f", provided that the cost's curvature is at least {self.config['sigma_f']:g}"

    def _diameter(self) -> float | None:
        scenarios = self.results.scenarios.values()
        own = next(x for x in scenarios if any(self.trace is y for y in x.methods.values()))
        return own.facts["diameter"]

    def faults(self) -> list[str]:
        excess, tolerance = self.excess(), self._tolerance()
        reason = self.trace.facts.get("no_proof", "it has no proof")
        if self.certified():
            return [self.answer.miss] if self.answer.miss else []
        found = [] if self.answer.miss == "" else [*super().faults(), *self._signs()]
        if excess is None:
            if tolerance is not None:
                return [f"is not certified, as {reason}", *found]
            is_broken = reason in CHECKS and self.answer.miss != ""
            return [f"has no proof, as {reason}", *found] if is_broken else found
        above = f"may be {excess:.2g} above the optimum in mean cost"
        if tolerance is not None:
            return [f"{above}, which is over the tolerance {tolerance:g}", *found]
        if self.answer.miss is not None:
            return found
        if excess <= self._rounding() and not self._lower_point():
            return []
        scale, words = self._scale()
        if excess > EXCESS_SHARE * scale:
            return [f"{above}, which is over 1% of {words}, {scale:.2g}", *found]
        # A huge first excess makes any later one look small, so what is left has to shrink too.
        since = self.trace.iteration - self.trace.facts.get("last_change", 1) + 1
        series = np.asarray(self.trace.excess)
        before = series[(since > 0) & (4 * since <= since[-1] + 12) & ~np.isnan(series)]
        if len(before) and not self.answer.converged and excess > STALLED * before[-1]:
            return [f"{above}, and that bound has stopped falling", *found]
        return [above, *found] if found else []

    def _was_drawn_off(self) -> bool:
        """Whether the run's path is no scale for its answer, as other costs have shaped it."""
        return self.trace.facts.get("last_change", 1) > 1 or "mask" in self.trace.facts

    def _scale(self) -> tuple[float, str]:
        """The bound that the last one is compared with, and its name."""
        start = self.trace.facts.get("start_excess", 0.0)
        if self._was_drawn_off() and np.isfinite(start):
            return start, "the bound at the start point"
        # A start at the optimum has no excess to shrink, so the first steps may set the scale.
        bounds = np.append(np.asarray(self.trace.excess), start)
        return bounds[np.isfinite(bounds)].max(), "the run's largest bound"

    def messages(self) -> list[Message]:
        trace, found = self.trace, super().messages()
        is_entropic = trace.facts["mirror"] == "entropic"
        if is_entropic and trace.has_answer and np.abs(trace.mean_estimate()).max() < TINY:
            text = (
                f"{self.name}'s answer is below {TINY:g} in every coordinate, where it is hardly "
                "told from 0. Unless the optimum is 0, change the units of w to bring it nearer "
                "to 1"
            )
            found.append(Message("note", text))
        return found

    def _rounding(self) -> float:
        """What the last digits of w and of the oracle's answers are worth in cost."""
        facts = self.trace.facts
        first = np.searchsorted(self.trace.iteration, facts.get("last_change", 1))
        steepness = np.nan_to_num(np.asarray(self.trace.steepness)[first])
        extent = facts["start_norm"] + (self._diameter() or last(self.trace.distance) or 0)
        rounding = float((RESOLVED + 4 * facts.get("precision", 0)) * steepness * extent)
        if "mask" not in facts:
            return rounding
        if facts["mask"]["drowns"]:  # the user can choose a smaller mask
            return 0.0
        return rounding + 4 * facts["mask"]["slope_rounding"] * extent

    def _wobble(self) -> float:
        """The largest recent movement, if it is large beside the distance from the start."""
        trace = self.trace
        if trace.movement is None or trace.distance is None:
            return 0.0
        wobble = float(np.max(trace.movement[4 * trace.iteration >= 3 * self.rounds]))
        return wobble if self._is_large(wobble, UNSETTLED) else 0.0

    def _is_large(self, length: float, share: float) -> bool:
        """Beside the distance from the start, unless the estimate has come back there."""
        distance = np.asarray(self.trace.distance)
        came_back = 3 * distance[-1] < np.nanmax(distance)
        near = TRAVELLING * (1 + self.trace.facts["start_norm"])
        if self._was_drawn_off():  # it would come back from there even if the start were poor
            near = RESOLVED * np.nanmax(distance)
        if came_back and length < near:
            return False
        return bool(length > share * distance[-1])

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
        trace = self.trace
        if trace.steepness is None or trace.distance is None or not self._travels_as_a_whole():
            return False
        far = trace.distance[-1] > FAR * (1 + trace.facts["start_norm"])
        steep = trace.steepness[-1] > STEEP * trace.steepness[0]
        return self._diameter() is None and bool(far and steep)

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
        if self.trace.facts.get("moves") or self.trace.present is not None:
            return self._lower_point()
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
        if self._wobble():
            return [f"has not settled: it moves by {self._wobble():.2g}, and {way}"]
        return self._lower_point()

    def _lower_point(self) -> list[str]:
        if not (found := self.trace.facts.get("lower_point")):
            return []
        distance, moves = found["distance"], self.trace.facts.get("moves")
        is_beyond_agents = not moves and distance > TRAVELLING and found["one_sided"] > ONE_SIDED
        if not (is_beyond_agents or self._is_large(distance, TRAVELLING)):
            return []
        state = "does not follow the costs" if moves else "is stuck" if self._is_stuck() else None
        return [
            f"{state or 'has not arrived'}: a point {distance:.2g} away has a mean cost that is "
            f"lower by {found['gain']:.2g} or more"
        ]

    def _is_stuck(self) -> bool:
        """Whether a point of lower cost lies farther off than ten such runs would reach."""
        found = self.trace.facts.get("lower_point")
        return bool(found and found["distance"] > 10 * (last(self.trace.movement) or 0))

    def helps(self, needs: Needs) -> bool:
        return needs.oracle != "gradient" or not (self.trace.facts["noisy"] or self._runs_away())

    def ways(self) -> list[str]:
        facts = self.trace.facts
        ways, tunes_itself = self.other_methods(), facts["tunes_itself"]
        if check := CHECKS.get(facts.get("no_proof", "")):
            return [check]
        if facts.get("no_proof") == DOUBTS["sigma"]:
            ways.insert(0, "a smaller sigma_f, or a bounded set")
        if self.certified():
            return ["a lower --tolerance"]
        ways += self.another_step() + self.smaller_mask()
        if facts.get("moves") or self.late_change():
            return ways
        if facts.get("precision") and self._tolerance():
            ways.append("an oracle in double precision, as its rounding counts in the bound")
        if facts.get("ends_itself") or self.another_step():
            return ways
        if self._diverged():
            shorter = "a smaller step" if self.config["step"] else "a small step of your own"
            return ways if tunes_itself else [*ways, shorter]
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
        is_hopeless |= self.trace.facts.get("no_proof") in CHECKS
        return (
            ""
            if is_hopeless or self.certified() or self.trace.facts.get("moves")
            else super().more_rounds()
        )
