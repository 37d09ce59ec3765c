"""What every kind's verdict has."""

import shlex

import numpy as np

from dsmd_mpi.core.errors import counted
from dsmd_mpi.core.facts import MethodFacts
from dsmd_mpi.core.notes import Message, texts
from dsmd_mpi.methods import METHODS
from dsmd_mpi.methods.needs import Needs
from dsmd_mpi.store.run import RunData
from dsmd_mpi.store.traces import Answer, Status, Trace, last
from dsmd_mpi.study.options import flag
from dsmd_mpi.study.values import CONTACTS

#: Objectives within 1e-9 of each other, relatively, count as equal.
ROUNDING = 1e-9
#: The printed objective has about six digits.
ROUGH = 1e-6
#: An agent lags if it ends over 3% of the run's largest disagreement away from the mean.
BEHIND = 0.03
#: Agents drift apart if their distance grows tenfold, in a run that is long enough to tell.
DRIFT, SETTLING = 10.0, 60


def advice_topic(kind: str, facts: MethodFacts) -> str:
    """The key in `Method.advice` for a run of this kind."""
    if facts.get("moves") or "last_change" in facts:
        return "moving"
    return "masked" if "mask" in facts else kind


def cost_rounding(facts: MethodFacts) -> float:
    return facts["mask"]["cost_rounding"] if "mask" in facts else 0.0


class Verdict:
    """Judges one method's trace. This base class uses the objective and any known optimum."""

    def __init__(self, results: RunData, name: str, trace: Trace) -> None:
        self.results, self.name, self.trace = results, name, trace
        self.config, self.rounds = results.config, int(trace.iteration[-1])
        self.answer = trace.answer or Answer()

    def certified(self) -> bool | None:
        """None where there is no certificate to be had."""
        return None

    def finding(self) -> Status | None:
        """ "infeasible" or "unbounded", if that is proved."""
        return None

    def status(self) -> Status:
        if self.answer.diverged:
            return "diverged"
        if finding := self.finding():
            return finding
        if self.certified():
            return "certified"
        if "mask" in self.trace.facts and self.trace.facts["mask"]["drowns"]:
            return "doubtful"
        if self.answer.fault or self.faults() or texts(self.messages(), "warning"):
            return "doubtful"
        return "unproved"

    def excess(self) -> float | None:
        """A proved bound on (F − F*)/m."""
        return None

    def proviso(self) -> str:
        """What the excess assumes and no run can prove, as the end of a sentence."""
        return ""

    def headline(self) -> str | None:
        """The last line of a run."""
        return None

    def faults(self) -> list[str]:
        """What is wrong with the answer, each in words that follow the method's name."""
        if self.answer.miss == "":
            return []
        found = [x for x in (self.answer.miss, self.answer.doubt) if x]
        if self.worse_than_start():
            value, start = np.asarray(self.trace.objective)[-1], self.trace.facts["start_objective"]
            found.append(f"ends worse than its start point ({value:.7g} against {start:.7g})")
        return found

    def ways(self) -> list[str]:
        """What to try against the faults."""
        quieter = ["less --noise"] if self.trace.facts.get("noisy") and self.answer.miss else []
        ways = self.other_methods() + self.another_step() + self.smaller_mask()
        return ways + quieter + self.denser_graph()

    def smaller_mask(self) -> list[str]:
        return ["a smaller --mask"] if "mask" in self.trace.facts else []

    def another_step(self) -> list[str]:
        """For a method whose step is constant, or should be as the costs move."""
        method, facts = METHODS.get(self.name), self.trace.facts
        if not (facts.get("moves") or (method and "moving" in method.advice)):
            return []
        article = "another" if self.config["step"] else "a"
        harm = "blows up, or keeps more noise" if facts.get("noisy") else "blows up"
        return [
            f"{article} constant step: one that is too short lags, and one that is too long {harm}"
        ]

    def _apart_by(self, t: float) -> np.ndarray:
        """The agents' mean distance from their mean, in the records up to round t."""
        return np.sqrt(np.nan_to_num(self.trace.disagreement[self.trace.iteration <= t]))

    def _drifts_apart(self) -> bool:
        """Whether the agents end much farther apart than ever before, whatever their mean does."""
        trace, since = self.trace, self.trace.facts.get("last_change", 1)
        # A method that finds its own steps may start with tiny ones.
        if trace.facts["tunes_itself"] or not trace.has_answer or self.late_change():
            return False
        earlier, far = self._apart_by((since + self.rounds) / 2), self._apart_by(self.rounds)[-1]
        least = ROUGH * np.abs(trace.mean_estimate()).max()
        return self.rounds >= SETTLING and bool(far > max(DRIFT * earlier.max(), least))

    def _grows_apart(self) -> bool:
        """Whether the disagreement has risen in the last half of a run that nothing has changed."""
        earlier = self._apart_by(self.rounds / 2)
        is_whole = len(earlier) and not self.late_change()
        return bool(is_whole and self._apart_by(self.rounds)[-1] > 2 * earlier[-1])

    def late_change(self) -> str:
        """A sentence, if the last join or leave came in the second half of the run."""
        since = self.trace.facts.get("last_change", 1)
        if 2 * (since - 1) < self.rounds:
            return ""
        together = counted(self.rounds + 1 - since, "round")
        return f"Those present at the end have had only {together} since the last join or leave"

    def messages(self) -> list[Message]:
        """About the problem as it was posed, however well it was solved."""
        found = self._far_agent()
        if self._drifts_apart():
            far = self._apart_by(self.rounds)[-1]
            found = [
                f"the agents of {self.name} drift apart: they end {far:.2g} from their mean, over "
                f"{DRIFT:g} times as far as in the first half of the run. Try a shorter --step"
            ]
        if self.trace.facts.get("changes_data"):
            found.append(
                "the oracle has changed its data, which all methods and realizations share, so "
                "each has changed the others' answers. Keep such state in a method of your own"
            )
        return [*(Message("warning", text) for text in found), *self._rough_objective()]

    def _rough_objective(self) -> list[Message]:
        rounding, objective = cost_rounding(self.trace.facts), self.answer.objective
        if objective is None or rounding <= ROUGH * abs(objective):
            return []
        text = f"the masks' rounding leaves the objective uncertain by up to {rounding:.1g}"
        text += "" if self.trace.regret is None else ", and each round's regret too"
        return [Message("note", text)]

    def farthest_agent(self) -> str | None:
        if (distances := self.trace.distances()) is None or not np.isfinite(distances).all():
            return None
        agent, names = int(distances.argmax()), self.results.network.get("names")
        return names[agent] if names else str(agent)

    def _far_agent(self) -> list[str]:
        """On a network that changes, the mean can be right long before every agent is."""
        trace, contacts = self.trace, self.results.network.get("trace")
        distances, facts = trace.distances(), trace.facts
        if not contacts or distances is None or trace.farthest is None or not facts["uses_network"]:
            return []
        if self.certified() or trace.violation is not None or not max(contacts["alone"]):
            return []
        far, size = float(distances.max()), np.abs(trace.mean_estimate()).max()
        if not far > max(BEHIND * np.nanmax(trace.farthest), ROUNDING * size):
            return []
        alone = contacts["alone"][int(distances.argmax())]
        ways = [f"a --slot longer than {contacts['slot']}"] if contacts["slot"] else []
        if self.config.get("mixing") == "base" and not self.results.swaps:
            ways.append("--mixing active")
        advice = f"If each agent needs the answer, try {' or '.join(ways)}. " if ways else ""
        return [
            f"agent {self.farthest_agent()} ends {far:.2g} from the mean estimate of {self.name}, "
            f"and is alone for up to {counted(alone, 'round')} in a row. "
            f"{advice}{self.more_rounds()}".rstrip(". ")
        ]

    def worse_than_start(self) -> bool:
        start, objective = self.trace.facts.get("start_objective"), self.trace.objective
        if start is None or objective is None or self.certified():
            return False
        if self.answer.miss == "" or self.trace.facts.get("moves") or self.answer.diverged:
            return False
        slack = ROUNDING * abs(start) + cost_rounding(self.trace.facts)
        return not objective[-1] <= start + slack

    def denser_graph(self) -> list[str]:
        network = self.results.network
        name = "complete" if network["agents"] <= 16 else "exponential"
        slow = network["mixing_rate"] > 0.5 and network["name"] != name
        return self.advice("graph", f"a denser graph, such as --graph {name}") if slow else []

    def advice(self, change: str, words: str) -> list[str]:
        """The words, if the run has found that this change would be accepted."""
        left_out = self.trace.facts.get("advisable", {}).get(change)
        if left_out is None:
            return []
        return [words + "".join(f", without {flag(name)}" for name in left_out)]

    def helps(self, needs: Needs) -> bool:
        """Whether a method with these needs is likely to do better."""
        return True

    def other_methods(self) -> list[str]:
        """Advice on the methods that are recommended for this kind of problem."""
        kind = advice_topic(self.results.kind, self.trace.facts)
        return [
            words
            for name, method in METHODS.items()
            if kind in method.advice and name != self.name and self.helps(method.needs)
            for words in self.advice(name, f"--method {name}, {method.advice[kind]}")
        ]

    def in_own_units(self, gap: float) -> bool:
        """Whether the gap was divided by a floor, so that the excess is the figure to quote."""
        return self.trace.excess is not None and (self.excess() or 0) > 1.01 * gap * abs(
            self.mean_cost()
        )

    def mean_cost(self) -> float:
        return last(self.trace.objective) or 0.0

    def more_rounds(self) -> str:
        config, ranks = self.config, self.results.ranks
        if self.trace.facts.get("ends_itself") and self.rounds < config["iterations"]:
            return ""
        # A trace's agents come and go for ever, and a constant step that diverges goes on so.
        if config.get("present") == CONTACTS or (self.another_step() and self._grows_apart()):
            return ""
        longer, folder = 4 * config["iterations"] + 12, config["output"]
        if folder is None:
            return f"For more rounds, pass iterations={longer}"
        if config["python_objects"]:
            return f"To go on, call solve again with resume=True, iterations={longer}"
        words = ["python", "-m", "dsmd_mpi.run", "--resume", "--iterations", str(longer)]
        words[4:4] = "--output", f"./{folder}" if folder.startswith("-") else folder
        if config.get("imported"):
            words += ["--method", *config["method"]]
        if ranks > 1:
            words = ["mpirun", "-n", str(ranks), *words]
        return f"To go on: {shlex.join(words)}"
