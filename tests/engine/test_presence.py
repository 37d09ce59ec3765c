"""Agents that come and go."""

import re
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dsmd_mpi
from dsmd_mpi import ConvergenceWarning, InputError, OptionWarning, RunError
from dsmd_mpi.methods import METHODS
from helpers import assert_same, only_message, python, run, sensors, succeed

A, B, DATA = sensors(6, 2)
pytestmark = pytest.mark.timeout(120)


def oracle(w, agent):
    return 2 * A[agent] * (w - B[agent])


def cost(w, agent):
    return A[agent] * np.sum((w - B[agent]) ** 2)


def optimum_of(agents):
    return A[agents] @ B[agents] / A[agents].sum()


def two_leave(agent, t):
    return agent < 4 or t <= 50


def solve(**options):
    usual = {"agents": 6, "present": two_leave, "iterations": 400, "graph": "complete"}
    if "oracle" in options:
        usual |= {"dim": 2, "smoothness": 3}
    else:
        usual["data"] = DATA
    return dsmd_mpi.solve(**usual | {"quiet": True, "no_report": True} | options)


def unwarned(**options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return solve(**options)


@pytest.mark.parametrize("options", [{}, {"oracle": oracle}], ids=["sensors", "oracle"])
def test_the_answer_is_that_of_those_who_stay(options):
    result = solve(**options)
    assert list(result.solutions) == [("none_noise0", "open-tracking")]
    np.testing.assert_allclose(result.w, optimum_of(slice(4)), atol=1e-12)
    assert result.present.tolist() == [True] * 4 + [False] * 2
    assert result.disagreement < 1e-24
    assert not result.warnings
    assert {50, 51} <= set(result.results.trace().iteration)


@pytest.mark.parametrize("seed", range(3))
def test_open_tracking_is_exact_within_2000_rounds_of_each_change(seed):
    rng = np.random.default_rng(seed)
    spells = np.array([rng.permutation(20) >= 5 for _ in range(4)])
    a, b, data = sensors(20, 3, seed)
    options = {"graph": "exponential", "links": "half", "seed": seed, "iterations": 8000}
    trace = solve(data=data, agents=20, present=spells.repeat(2000, 0), **options).results.trace()
    for k, here in enumerate(spells):
        (errors,) = trace.error[trace.iteration == 2000 * (k + 1)]
        assert errors[here].max() < 1e-12
    best = a[spells[-1]] @ b[spells[-1]] / a[spells[-1]].sum()
    assert np.sum((trace.estimate[spells[-1], 0] - best) ** 2, axis=1).max() < 1e-12


def test_open_tracking_follows_moving_costs_more_closely_than_dsmd_and_is_advised():
    options = {
        "oracle": lambda w, agent, t: oracle(w - t / 1000, agent),
        "optimum": lambda t: optimum_of(slice(6)) + t / 1000,
        "present": None,
        "graph": "ring",
        "smoothness": None,
    }
    both = unwarned(**options, method=["open-tracking", "dsmd"], step=0.1).results
    assert 100 * both.trace().error[-1].mean() < both.trace("dsmd").error[-1].mean()
    with pytest.warns(ConvergenceWarning, match='method="open-tracking", with a constant'):
        solve(**options, method="dsmd", sigma_f=100)


def test_the_step_is_stable_where_the_weights_nearly_swap_two_sides():
    a, b, data = sensors(40, 2)
    result = solve(
        data=data,
        agents=40,
        graph=nx.complete_bipartite_graph(20, 20),
        present=None,
        method="open-tracking",
        iterations=2000,
    )
    np.testing.assert_allclose(result.w, a @ b / a.sum(), atol=1e-10)


class Normalised(dsmd_mpi.Method):
    """An absent agent's step is 0/0, and its momentum would carry it on."""

    needs = dsmd_mpi.Needs(sigma=False)

    def start(self):
        self.velocity = np.zeros_like(self.w)

    def send(self, g, t):
        direction = g / np.linalg.norm(g, axis=-1, keepdims=True)
        self.velocity[self.present] += direction[self.present] - self.velocity[self.present] / 2
        return (self.w - (direction + self.velocity) / (5 + t),)


@pytest.mark.parametrize("method", ["epoch-dsmd", "dsps", "mamd", "gradient-push", Normalised])
def test_an_absent_agent_keeps_its_w_under_noise(method):
    early, late = (
        unwarned(
            method=method,
            noise=0.1,
            set="simplex" if method == "epoch-dsmd" else "box",
            iterations=t,
        ).state["w"]
        for t in (50, 130)
    )
    assert np.array_equal(early[4:], late[4:])
    assert np.isfinite(late).all()
    assert not np.array_equal(early[:4], late[:4])


def test_a_round_sees_who_is_present_and_sums_only_over_them():
    seen = {}

    class Looking(dsmd_mpi.Method):
        needs = dsmd_mpi.Needs(sigma=False)

        def round(self, cost, t):
            (count,) = yield dsmd_mpi.Sum(np.ones_like(self.w))
            inbox = yield dsmd_mpi.Neighbours(self.w)
            _, active, _, _ = inbox
            self.record("number", self.agents)
            answers = (
                cost.value(self.w + 9),
                cost.gradient(self.w),
                cost.proximal(self.w, 1) - self.w,
            )
            seen[t] = self.present, count[0, 0], inbox.present, active[..., 0], answers

    trace = unwarned(
        method=Looking, graph="path", links=0.5, iterations=60, noise=1
    ).results.trace()
    present, count, neighbours, active, answers = seen[51]
    assert (present.tolist(), count, seen[50][1]) == ([True] * 4 + [False] * 2, 4, 6)
    assert neighbours.astype(int).tolist() == [[1, 0], [1, 1], [1, 1], [1, 0], [1, 0], [0, 0]]
    assert not active[4:].any()
    assert all(x[:4].all() and not x[4:].any() for x in answers)
    assert trace.measures["number"][[0, -1]].tolist() == [2.5, 1.5]


def test_measures_of_each_agent_count_only_those_present():
    options = {"oracle": oracle, "cost": cost, "scored": "agents"}
    options["optimum"] = lambda t: optimum_of(slice(6 if t <= 50 else 4))
    trace = solve(**options, measure={"present": lambda w: w[0]}).results.trace()
    assert trace.measures["present"][-1] == pytest.approx(optimum_of(slice(4))[0])
    assert trace.regret[-1] == pytest.approx(trace.regret[-2])
    assert trace.present[-1] == 4


@pytest.mark.parametrize("more", [{"set": "ball", "set_radius": 5}, {"sigma_f": 1}])
@pytest.mark.parametrize("method", ["open-tracking", "dsmd"])
def test_the_proof_is_for_those_present_at_the_end(method, more):
    options = {"oracle": oracle, "cost": cost, "method": method, "step": 0.1}
    for rounds in 52, 70, 400:
        result = unwarned(**options, **more, iterations=rounds)
        true = np.mean([cost(result.w, i) - cost(optimum_of(slice(4)), i) for i in range(4)])
        assert true - 1e-15 <= result.excess
        assert result.objective == pytest.approx(np.mean([cost(result.w, i) for i in range(4)]))
    assert result.excess < (1e-10 if method == "open-tracking" else 1)


def test_a_proof_at_a_kink_holds_for_an_agent_that_came_late():
    """Its rounds of absence must not pass for subgradients of 0."""
    options = {"oracle": lambda w, agent: np.sign(w - B[agent]), "set": dsmd_mpi.Box(-2, 3)}
    options |= {"present": lambda agent, t: agent < 1 or (t > 380 and agent < 5)}
    result = unwarned(**options, method="dsmd", step=0.003, smoothness=None)
    costs = [np.abs(w - B[:5]).sum() / 5 for w in (result.w, np.median(B[:5], axis=0))]
    assert 0.1 < costs[0] - costs[1] <= result.excess


def test_a_tolerance_does_not_end_the_run_before_the_last_change():
    def late(agent, t):
        return agent < 4 or t <= 300

    result = solve(oracle=oracle, sigma_f=1, tolerance=1e-9, present=late, iterations=4000)
    assert result.certified
    assert 300 < result.results.rounds < 1000
    np.testing.assert_allclose(result.w, optimum_of(slice(4)), atol=1e-4)


def test_a_late_joiner_that_is_noisy_or_coarse_is_noticed():
    def options(spoil):
        return {
            "oracle": lambda w, agent, rng: spoil(oracle(w, agent), rng) if agent else oracle(w, 0),
            "present": lambda agent, t: t > 9 * agent,
            "sigma_f": 1,
        }

    assert unwarned(**options(lambda g, rng: g + rng.normal(size=2))).excess is None
    coarse = unwarned(**options(lambda g, rng: g.astype(np.float32)))
    assert coarse.results.trace().facts["precision"] == 2.0**-23


def test_those_who_cannot_reach_each_other_are_named_and_get_no_proof():
    def cut(agent, t):
        return agent not in (1, 4) or t < 200

    with pytest.warns(ConvergenceWarning, match=r"round 200 on .* parts: \{0, 5\} and \{2, 3\}"):
        result = solve(oracle=oracle, sigma_f=1, graph="ring", present=cut)
    assert (result.excess, result.status, len(result.warnings)) == (None, "doubtful", 1)
    assert not solve(
        graph="ring", present=lambda i, t: cut(i, t) or t > 250, iterations=900
    ).warnings


def test_a_run_that_ends_with_nobody_keeps_its_last_answer(here):
    options = {"oracle": oracle, "cost": cost, "sigma_f": 1, "output": "out", "no_report": False}
    with pytest.warns(ConvergenceWarning, match="nobody present from round 301 on"):
        result = solve(**options, present=lambda agent, t: 9 < t <= 300 and agent < 4)
    np.testing.assert_allclose(result.w, optimum_of(slice(4)), atol=1e-12)
    assert (result.excess, result.objective, result.present.any()) == (None, None, False)
    assert "Who is present when" in (here / "out/report.html").read_text(encoding="utf-8")


def test_relays_alone_have_no_optimum():
    def data(agent):
        return B[: agent // 4 * 3]

    with pytest.warns(ConvergenceWarning, match="those who are present have no cost"):
        solve(data=data, readings=True)


STAYS = ["0,1,", "1,1,20", "1,30,40", "2,10,", "3,1,", "4,1,35", "5,5,"]
FORMS = {
    "clean": "agent,join,leave\n" + "\n".join(STAYS),
    "no header": "\n".join(x if x[-1] != "," else f"{x}999" for x in STAYS),
    "excel": "\ufeffAgent;Join;Leave;Why\r\n"
    + "\r\n".join(f"{x},x".replace(",", ";") for x in STAYS),
    "short rows": "agent join leave\n" + "\n".join(x.replace(",", " ").strip() for x in STAYS),
    "from 1": "agent,join,leave\n" + "\n".join(f"{int(x[0]) + 1}{x[1:]}" for x in STAYS),
    "loose": "agent,join,leave\n0,,inf\n1.0,0,20\n1,30,40\n2,10,NA\n3,1,9\n3,5,\n4,1,35\n5,5,",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_of_stays(here, form):
    def present(agent, t):
        return [True, t < 20 or 30 <= t < 40, t >= 10, True, t < 35, t >= 5][agent]

    (here / "stays.csv").write_bytes(FORMS[form].encode())
    assert_same(solve(present="stays.csv").results, solve(present=present).results)


def test_stays_take_the_names_of_sites_and_warn_of_one_left_out():
    frame = pd.DataFrame({"site": ["Oak", "Elm", "Ash"], "x": [1.0, 2.0, 4.0]})
    stays = pd.DataFrame({"agent": ["oak", "Ash"], "join": [1, 3], "leave": [None, None]})
    with pytest.warns(OptionWarning, match="no row for agent Elm"):
        result = solve(data=frame, readings=True, site="site", agents=None, present=stays)
    assert result.w == pytest.approx([2.5])


def test_contacts_repeat_with_the_trace(here):
    (here / "trace.csv").write_text("source,target,time\n0,1,0\n0,1,1\n1,2,2\n1,2,3\n0,2,4\n")
    options = {"graph": "trace.csv", "slot": 1, "agents": 3, "present": "contacts"}
    for more in {}, {"gossip": 2, "method": "dsmd"}:
        results = unwarned(**options, **more, iterations=10, record_every=1).results
        assert results.trace().present.tolist() == [2, 2, 3, 3, 2] * 2
        assert results.stays[results.stays[:, 0] == 1].tolist() == [[1, 1, 5], [1, 6, 10]]


BAD = [
    ({"present": np.ones((3, 5), bool)}, r"shape \(3, 5\), where"),
    ({"present": [True] * 6}, r"shape \(6,\), where"),
    ({"present": np.full((3, 6), 0.5)}, "must hold truth values"),
    ({"present": [[True], [True, False]]}, "must be a function of"),
    ({"present": lambda agent, t: None if t == 7 else True}, r"present\(0, 7\) must return True"),
    ({"present": lambda agent, t: [True]}, "must return True or False"),
    ({"present": lambda agent, t: False}, "nobody present in any of the 400 rounds"),
    ({"iterations": 10**9}, "over the limit of 100,000,000 for a function"),
    ({"present": "contacts"}, "needs a contact trace"),
    ({"present": "lost.csv"}, "lost.csv"),
    ({"directed": True, "method": "dsmd"}, "needs two-way links"),
    ({"lose": 0.1}, "does not go with `lose`"),
    ({"asynchronous": True}, "does not go with `asynchronous`"),
    ({"gossip": 2, "chebyshev": True}, "needs a fixed one"),
    ({"gossip": 2}, "one exchange in a round.*would run: dsmd"),
    ({"data": lambda agent: (B, A), "loss": "squared"}, "rest on all sites' rows"),
    ({"data": None, "proximal": lambda v, r: v, "dim": 1}, "share of the prices"),
    ({"oracle": oracle, "smoothness": None}, "Give L with `smoothness`"),
]


@pytest.mark.parametrize(("options", "cause"), BAD, ids=range(len(BAD)))
def test_bad_input_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        solve(**options)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("agent,start,end\n0,1,2", "needs the columns agent, join and leave"),
        ("agent,join,leave\n0,1,2\n9,1,2", "line 3: present has no agent '9'"),
        ("agent,join,leave\n0,5,2", "leaves in round 2, before it joins in round 5"),
        ("agent,join,leave\n0,1.5,2", "must be a round"),
        ("agent,join,leave\n0,1,soon", "takes rounds"),
        ("agent,join,leave\n0,08:00,09:00", "takes rounds"),
    ],
)
def test_a_bad_file_is_refused(here, text, cause):
    (here / "stays.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        solve(present="stays.csv")


def test_a_method_that_keeps_a_sum_is_refused_with_a_pointer():
    kept = {"dsmd", "epoch-dsmd", "dsps", "mamd", "gradient-push", "open-tracking"}
    for name in METHODS.keys() - kept:
        with pytest.raises(InputError, match=r"would run: .*open-tracking") as caught:
            solve(method=name)
        assert re.search("along. Use open-tracking|rows of data", str(caught.value))


def test_a_resume_must_keep_who_is_present(here):
    options = {"oracle": oracle, "sigma_f": 1, "output": "out", "resume": True}
    with pytest.raises(dsmd_mpi.Stopped):
        solve(**options, time_limit=1e-3)
    with pytest.raises(InputError, match="agent 4 was present in round 50, and now is not"):
        solve(**options, present=lambda agent, t: agent < 4 or t < 50)
    with pytest.raises(InputError, match="present was given before"):
        solve(**options, present=None, method="open-tracking")
    table = np.arange(6) < np.where(np.arange(1, 52) <= 50, 6, 4)[:, None]
    assert_same(solve(**options, present=table).results, solve(oracle=oracle, sigma_f=1).results)
    stored = dsmd_mpi.load("out")
    np.testing.assert_allclose(stored.solution(), optimum_of(slice(4)), atol=1e-12)
    assert stored.stays[-1].tolist() == [5, 1, 51]


def test_a_finished_run_that_is_resumed_keeps_its_last_optimum(here):
    for _ in range(2):
        result = solve(output="out", resume=True, iterations=508)
        np.testing.assert_allclose(result.results["none"].optimum, optimum_of(slice(4)))
        assert not result.warnings


def test_the_command_draws_who_is_present(here):
    (here / "stays.csv").write_text(FORMS["clean"])
    flags = "--agents 6 --graph complete --present stays.csv --iterations 300 --realizations 3"
    output = succeed(python(2, f"-m dsmd_mpi.run {flags} --output out")).stdout
    assert "4 to 6 agents at a time, with 6 changes; 4 at the end" in output
    page = (here / "out/report.html").read_text(encoding="utf-8")
    assert "Who is present when" in page
    assert "Theorem" not in page
    assert "no row for agent" not in only_message(run(python(2, "-m dsmd_mpi.run --present x")), 2)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "options", [{"noise": 0.1}, {"oracle": oracle, "cost": cost, "sigma_f": 1}]
)
def test_the_bits_do_not_depend_on_the_ranks_or_a_stop(comm, shared_folder, options):
    """At times a whole rank has nobody."""
    from mpi4py import MPI

    def present(agent, t):
        return t % 50 != 7 and (agent + t // 20) % 6 > 2

    options = options | {"method": ["open-tracking", "dsmd"], "present": present, "links": 0.7}
    alone = unwarned(**options, comm=MPI.COMM_SELF)
    kept = {"output": shared_folder, "resume": True}
    unwarned(**options, **kept, iterations=107)
    result = unwarned(**options, **kept)
    for key, own in result.estimates.items():
        assert np.array_equal(own, alone.estimates[key][result.agents])
    assert np.array_equal(result.present, alone.present[result.agents])
    if comm.rank == 0:
        assert_same(result.results, alone.results, 1e-9, but=["oracle_calls"])


@pytest.mark.mpi(min_size=2)
def test_a_fault_on_one_rank_is_an_error_on_all(comm):
    with pytest.raises(InputError, match=r"present\(5, 399\) differs between ranks 0 and 1"):
        solve(present=lambda agent, t: (agent, t, comm.rank) != (5, 399, 1))
    with pytest.raises(RunError, match=r"present\(0, 9\) raised ZeroDivisionError"):
        solve(present=lambda agent, t: 1 / (t - 9 * comm.rank) != 0)
    with pytest.raises(InputError, match="the ranks disagree on present"):
        solve(present=np.arange(6)[None] != comm.rank)


READINGS = [np.array([[20.0 + k], [21.0 + k]]) for k in range(5)] + [np.array([[5000.0], [5001.0]])]


@pytest.mark.parametrize("method", ["open-tracking", "dsmd"])
@pytest.mark.parametrize("kind", ["readings", "sensors", "oracle"])
def test_a_wild_sensor_that_has_left_does_not_excuse_a_poor_answer(kind, method):
    options = {
        "readings": {"data": READINGS.__getitem__, "readings": True},
        "sensors": {"data": lambda agent: (1.0, READINGS[agent].mean(axis=0))},
        "oracle": {
            "oracle": lambda w, agent: w - READINGS[agent].mean(),
            "dim": 1,
            "optimum": lambda t: [852.17 if t <= 392 else 22.5],
            "sigma_f": 1,
        },
    }[kind]
    step = {"step": 0.08 if kind == "readings" else 0.16} if method == "open-tracking" else {}
    if kind == "oracle":
        step = {"step": 0.32, "smoothness": None}
    result = unwarned(**options, **step, method=method, present=lambda i, t: i < 5 or t <= 392)
    assert abs(result.w[0] - 22.5) > 3
    (warning,) = result.warnings
    assert "should be 22.5" in warning
    assert "have had only 8 rounds since the last join or leave" in warning


def test_only_a_wild_sensor_that_stays_is_said_to_pull_the_answer():
    options = {"data": READINGS.__getitem__, "readings": True}
    assert not solve(**options, present=lambda i, t: i < 5 or t <= 50).warnings
    with pytest.warns(OptionWarning, match="lies far from the others'"):
        solve(**options, present=lambda i, t: i > 0 or t <= 50)


def test_the_bounds_of_an_earlier_problem_do_not_excuse_a_poor_answer():
    def steep_leaver(w, agent):
        return w - (1e4 if agent == 5 else agent)

    options = {"oracle": steep_leaver, "dim": 1, "sigma_f": 1, "smoothness": None, "step": 0.01}
    result = unwarned(**options, present=lambda i, t: i < 5 or t <= 50)
    assert abs(result.w[0] - 2) > 10
    assert result.status == "doubtful"


@pytest.mark.parametrize("where", [{"sigma_f": 1}, {"set": dsmd_mpi.Box(-20, 20)}])
def test_a_steep_direction_does_not_excuse_a_lag_in_a_flat_one(where):
    def steep(w, agent):
        return [1, 100] * (w - [agent, 4])

    options = {"oracle": steep, "smoothness": 100, "present": lambda i, t: i < 4 or t <= 380}
    with pytest.warns(ConvergenceWarning, match="has not arrived: a point") as caught:
        result = solve(**options, **where)
    said = float(re.search(r"a point (\S+) away", str(caught[0].message))[1])
    assert said == pytest.approx(np.linalg.norm(result.w - [1.5, 4]), rel=0.05)


def test_an_exact_answer_is_not_doubted_because_nobody_was_there_at_first():
    result = solve(oracle=oracle, sigma_f=1, present=lambda agent, t: t > 5)
    np.testing.assert_allclose(result.w, optimum_of(slice(6)), atol=1e-12)
    assert (result.status, result.warnings) == ("unproved", ())


def test_the_advice_names_the_step_where_that_is_the_cause():
    with pytest.warns(ConvergenceWarning, match="constant step: .* keeps more noise"):
        solve(noise=100)
    with pytest.raises(RunError, match="a larger `smoothness`"):
        solve(oracle=oracle, smoothness=1e-4)


def test_a_function_may_name_the_round_first():
    swapped = solve(present=lambda t, agent: two_leave(agent, t))
    assert_same(swapped.results, solve().results)


def test_a_table_may_lack_join_or_leave_and_warns_of_those_who_come_too_late():
    leaves = pd.DataFrame({"site": range(6), "leave": [None] * 4 + [51] * 2})
    assert_same(solve(present=leaves).results, solve().results)
    joins = pd.DataFrame({"agent": range(6), "join": [1] * 4 + [3600] * 2})
    with pytest.warns(OptionWarning, match="agent 4, 5 join only after the last round, 400"):
        assert solve(present=joins).w == pytest.approx(optimum_of(slice(4)))
    with pytest.raises(InputError, match="needs the columns"):
        solve(present=joins.assign(end=5))


def test_the_figure_draws_no_line_across_a_change_that_has_no_record():
    from dsmd_mpi.core.presence import Presence
    from dsmd_mpi.plotting.curves import Curve
    from dsmd_mpi.plotting.presence_figure import presence_figure

    presence = Presence(np.array([1, 3, 10]), np.array([[1, 1], [1, 0], [1, 1]], bool))
    series = {"iteration": np.array([1, 2, 3, 5, 20]), "excess": np.ones(5)}
    figure = presence_figure(presence, [], [Curve("", "dsmd", series)], "excess", "")
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_xdata(), [1, 2, 3, 5, np.nan, 20])


def in_two_phases(m):
    links = [(k, (k + 1) % m, k % 2) for k in range(m)]
    return {"graph": pd.DataFrame(links, columns=["source", "target", "phase"]), "agents": m}


ALIKE = {"oracle": lambda w, agent: w - agent, "dim": 1, "smoothness": 1}


@pytest.mark.parametrize(("m", "leaver"), [(6, 4), (12, 3), (12, None)])
def test_the_step_is_stable_on_links_that_take_turns(m, leaver):
    options = ALIKE | in_two_phases(m) | {"iterations": 4092}
    result = solve(**options, present=lambda agent, t: agent != leaver or t < 100)
    assert result.w == pytest.approx([np.mean([k for k in range(m) if k != leaver])], abs=1e-4)
    assert result.disagreement < 1e-6


@pytest.mark.parametrize("known", [{}, {"optimum": [2.2]}])
def test_agents_that_drift_apart_around_a_right_mean_are_warned_of(known):
    options = ALIKE | in_two_phases(6) | known | {"smoothness": None, "step": 0.46}
    with pytest.warns(ConvergenceWarning, match="drift apart.*a shorter `step`"):
        result = solve(**options, present=lambda agent, t: agent != 4 or t < 100, iterations=800)
    assert result.status == "doubtful"
    assert "iterations" not in str(result.warnings)


def test_a_small_answer_is_judged_by_its_own_size_after_a_wild_agent_has_left():
    def wild_leaver(w, agent):
        return w - (10 if agent == 5 else 1e-3)

    options = {"oracle": wild_leaver, "dim": 1, "smoothness": None, "step": 0.015}
    result = unwarned(**options, present=lambda i, t: i < 5 or t <= 50)
    assert result.w[0] > 3e-3
    assert "has not arrived" in result.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "agent,join,leave\nu,,\nv,,\nw,,\nx,,\ny,,51\nz,1,51",
        "Stays\nagent,leave\nu,\nv,\nw,\nx,\ny,51\nz,51",
        "u,,\nv,,\nw,1,\nx,1,\ny,1,51\nz,1,51",
    ],
)
def test_a_row_with_only_a_name_is_not_taken_for_a_title(here, text):
    (here / "stays.csv").write_text(text)
    result = solve(graph=nx.complete_graph("uvwxyz"), present="stays.csv")
    np.testing.assert_allclose(result.w, optimum_of(slice(4)), atol=1e-12)
