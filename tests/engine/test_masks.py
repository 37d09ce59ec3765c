"""--mask: the answer stays, and the run says what is hidden."""

import re
import runpy
import stat
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dsmd_mpi
from dsmd_mpi import ConvergenceWarning, InputError, OptionWarning
from dsmd_mpi.engine import masking
from dsmd_mpi.network import secrets
from helpers import ROOT, assert_same, only_message, python, run, sensors, succeed

A, B, DATA = sensors(6, 2)
BEST = A @ B / A.sum()
pytestmark = pytest.mark.timeout(120)


def oracle(w, agent):
    return 2 * A[agent] * (w - B[agent])


def cost(w, agent):
    return A[agent] * np.sum((w - B[agent]) ** 2)


def solve(**options):
    usual = {"agents": 6, "mask": 100, "iterations": 1020, "quiet": True, "no_report": True}
    usual |= {"dim": 2} if "oracle" in options else {"data": DATA}
    return dsmd_mpi.solve(**usual | options)


def unwarned(**options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return solve(**options)


def blur_of(result):
    (line,) = (x for x in result.results.reading if x.startswith("masks:"))
    return line.partition("left with is ")[2]


DEFAULTS = [
    ({}, "ratio-consensus", 1e-11),
    ({"oracle": oracle, "sigma_f": 1, "smoothness": 3}, "accelerated", 1e-11),
    ({"oracle": oracle, "sigma_f": 1, "smoothness": 3, "delay": 1}, "tracking", 1e-2),
    ({"oracle": oracle, "sigma_f": 1}, "tracking", 1e-2),
    ({"oracle": oracle, "smoothness": 3}, "open-tracking", 1e-11),
    ({"oracle": oracle, "iterations": 4092}, "adaptive", 1e-4),
]


@pytest.mark.parametrize(("options", "method", "near"), DEFAULTS, ids=range(len(DEFAULTS)))
def test_the_default_method_finds_the_unmasked_answer(options, method, near):
    result = solve(**options, **{"cost": cost} if options else {}, mask_seed=0)
    assert next(iter(result.solutions))[1] == method
    np.testing.assert_allclose(result.w, BEST, rtol=0, atol=near)
    true = np.mean([cost(result.w, agent) for agent in range(6)])
    assert result.objective == pytest.approx(true, rel=1e-7)
    assert not result.warnings


def test_a_neighbours_exact_guess_becomes_no_better_than_the_stated_blur(monkeypatch):
    example = runpy.run_path(str(ROOT / "examples" / "eavesdropper.py"))
    weights, truth = example["A"], example["B"]
    a, b = example["guesses"]()
    np.testing.assert_allclose(b, truth, rtol=0, atol=1e-10)

    own_links = {}

    def with_keys(local, keys, dim):
        """The listener has the secret of its own link, and takes that off its guess."""
        far, here = local.other_ends(local.incoming), local.incoming.here
        for agent in range(40):
            arc = np.flatnonzero(here == agent)[far[here == agent].argmin()]
            own_links[agent] = np.sign(far[arc] - agent) * secrets._normals(keys[[arc]], dim)[0, 0]
        return secrets.signed_sums(local, keys, dim)

    monkeypatch.setattr(masking, "signed_sums", with_keys)
    a, b = example["guesses"](mask=3, mask_seed=1)
    np.testing.assert_allclose(a, weights, rtol=1e-9)
    blurs = (3 * weights.mean() / weights)[:, None]
    misses = (b - truth) / blurs - np.array(list(own_links.values()))
    assert 0.9 < misses.std() < 1.1
    assert abs(np.corrcoef(misses.ravel(), truth.ravel())[0, 1]) < 0.15
    stated = blur_of(solve(agents=40, data=lambda i: (weights[i], truth[i]), mask=3))
    assert float(stated.split(",")[0]) == pytest.approx(blurs.min(), rel=5e-3)


@pytest.mark.parametrize("origin", [0, 1e6])
def test_exact_readings_on_a_ring_of_40_end_within_a_millionth_of_their_spread(origin):
    rng = np.random.default_rng(0)
    readings = [origin + rng.normal(size=3) + rng.normal(size=(1 + k % 5, 3)) for k in range(40)]
    spread = np.std([x.mean(axis=0) for x in readings])
    options = {"data": readings.__getitem__, "readings": True, "agents": 40, "graph": "ring"}
    result = solve(**options, mask=100 * spread, iterations=None)
    best = np.concatenate(readings).mean(axis=0)
    assert np.abs(result.results.trace().estimate - best).max() < 1e-6 * spread
    assert not result.warnings


@pytest.mark.slow
def test_masks_cost_little_under_the_papers_noise():
    options = {"agents": 40, "graph": "exponential", "links": "half", "set": "box", "noise": 0.25}
    options |= {"iterations": 16380, "realizations": 4, "quiet": True}
    masked = dsmd_mpi.solve(**options, mask=100 / np.sqrt(3), mask_seed=0).results
    plain = dsmd_mpi.solve(**options, method=masked.config["method"]).results
    for method in masked.config["method"]:
        assert masked.trace(method).error[-1].mean() < 1.5 * plain.trace(method).error[-1].mean()


def test_relays_and_gaps_keep_the_answer_and_the_objective():
    rng = np.random.default_rng(1)
    readings = [20 + rng.normal(size=(k % 3 * 2, 2)) for k in range(6)]
    readings[1][0, 0] = readings[2][1, 1] = np.nan
    options = {"data": readings.__getitem__, "readings": True, "missing": "mean"}
    options |= {"method": ["ratio-consensus", "open-tracking"]}
    whole = np.concatenate(readings)
    result, best = solve(**options, graph="complete", mask=[5, 50]), np.nanmean(whole, axis=0)
    for method in "ratio-consensus", "open-tracking":
        np.testing.assert_allclose(result.results.solution(method), best, rtol=1e-11)
    assert result.objective == pytest.approx(np.nansum((whole - best) ** 2) / 6, rel=1e-8)
    assert blur_of(result) == "(5.3, 53) by coordinate, in the units of b"


class Proximal(dsmd_mpi.Method):
    def round(self, cost, t):
        v = np.full(self.w.shape, 3.0)
        x = cost.proximal(v, 2.0)
        np.testing.assert_allclose(cost.gradient(x), 2 * (v - x), atol=1e-9)
        rise = (cost.gradient(x) + cost.gradient(v)) / 2 * (v - x)
        np.testing.assert_allclose(
            cost.value(v) - cost.value(x), rise.sum(-1, keepdims=True), rtol=1e-9
        )
        yield from ()


def test_an_own_method_gets_one_masked_cost_in_every_form():
    data = [B[: k % 3] for k in range(6)].__getitem__
    assert unwarned(data=data, readings=True, method=Proximal, sigma_f=1, iterations=2).results


def test_masks_come_from_the_system_and_not_from_the_seed():
    def first_steps(**options):
        return unwarned(iterations=1, **options).results.trace().estimate

    assert not np.allclose(first_steps(), first_steps(), atol=0.1)
    assert np.array_equal(first_steps(mask_seed=4), first_steps(mask_seed=4))
    assert not np.allclose(first_steps(mask_seed=4), first_steps(mask_seed=5), atol=0.1)
    assert any("hide nothing" in note for note in solve(mask_seed=4).results.notes)
    assert "hide nothing" not in str(solve().results.notes)


def test_each_link_adds_an_independent_normal_number_of_the_given_deviation():
    seen = []

    class Looking(dsmd_mpi.Method):
        def send(self, g, t):
            seen.append(g[:, 0])
            return (self.w,)

    options = {"agents": 400, "graph": "random-regular", "sigma_f": 1, "iterations": 1}
    scales = np.geomspace(1e-3, 1e3, 50)
    unwarned(oracle=lambda w: w, dim=50, method=Looking, mask=scales, mask_seed=0, **options)
    units = seen[0] / scales / 2
    assert np.abs(units.sum(axis=0)).max() < 1e-12
    assert units.std() == pytest.approx(1, rel=0.02)
    assert np.mean(units**4) == pytest.approx(3, rel=0.07)
    assert np.abs(np.corrcoef(units.T) - np.eye(50)).max() < 0.25


def test_a_complex_or_nested_w_takes_a_deviation_for_each_entry():
    target = np.array([1 + 2j, -1j])
    options = {"dim": None, "smoothness": 1, "mask": [10, 1000]}
    result = solve(oracle=lambda w, agent: w - agent * target, start=0 * target, **options)
    np.testing.assert_allclose(result.w, 2.5 * target, atol=1e-10)
    nested = solve(
        oracle=lambda w, agent: {name: x - agent for name, x in w.items()},
        start={"x": np.zeros(1), "y": np.zeros(1)},
        **options,
    )
    assert nested.w["y"] == pytest.approx([2.5])


def test_single_links_and_agents_that_cut_the_graph_are_named():
    graph = nx.Graph(["ab", "bc", "ca", "cd", "de", "ec", "ef"])
    with pytest.warns(OptionWarning) as caught:
        result = solve(graph=graph, data=lambda agent: (1.0, B[agent]))
    single, cutting = (str(x.message) for x in caught)
    assert "a single link: agent f." in single
    assert "cuts off: agents c, e." in cutting
    assert blur_of(result).startswith("0, in the units of b; 100 for the agents with two")
    assert blur_of(solve(oracle=oracle, smoothness=3, graph="complete")).startswith("200, in")
    with pytest.warns(OptionWarning, match="nothing of a lone agent"):
        assert solve(agents=1).w == pytest.approx(B[0])


def test_links_to_relays_promise_no_blur():
    def data(agent):
        return np.full((int(agent not in (1, 2)), 1), float(agent))

    with pytest.warns(OptionWarning, match="promises no blur for agents 0, 3, with under two"):
        assert blur_of(solve(data=data, readings=True)).startswith("0, in the units of b; 100")


def test_the_run_says_where_the_answer_or_a_small_mask_shows_the_data():
    assert "of 3 agents with data, each can work out" in str(solve(agents=3).results.notes)
    heavy = solve(data=lambda agent: (1.0 if agent else 100.0, B[agent]))
    assert "one agent has 95% of all weight" in str(heavy.results.notes)
    assert "deviation in b2, and hides little" in str(solve(mask=[10, 0.01]).results.notes)


@pytest.mark.parametrize(
    ("origin", "scale", "mask"), [(1e6, 1, 1e6), (0, 1e-6, 1e6), (0, 1e-12, 1e4)]
)
def test_a_masks_detour_does_not_excuse_a_poor_answer(origin, scale, mask):
    for seed in range(3):
        options = {"start": np.full(2, origin + 2 * scale), "mask": mask, "mask_seed": seed}
        result = unwarned(oracle=lambda w, agent: (w - origin) / scale - B[agent], **options)
        off = np.linalg.norm((result.w - origin) / scale - B.mean(axis=0))
        assert off < 0.1 or result.status == "doubtful"


@pytest.mark.parametrize("mask", [1e2, 1e6, 1e8])
def test_a_mask_hides_no_broken_assumption(mask):
    options = {"mask": mask, "mask_seed": 0, "tolerance": 1e-3, "iterations": 4092}
    well = {"dim": 1, "start": [1.5], "set": dsmd_mpi.Box(-2, 2)}
    assert not unwarned(oracle=lambda w: w**3 - w + 0.1, **well, **options).certified
    flat = {"sigma_f": 1, "smoothness": 1, "start": [2.0, 2.0]}
    result = unwarned(oracle=lambda w, agent: [1, 1e-2] * (w - B[agent]), **flat, **options)
    assert not result.certified


def test_a_warm_start_at_the_optimum_is_not_doubted():
    options = {"oracle": oracle, "sigma_f": 1, "smoothness": 3}
    assert solve(**options, start=solve(**options)).status == "unproved"


def test_what_the_call_itself_gives_away_is_said(here):
    with pytest.warns(OptionWarning, match="does not hide an agent's own start"):
        solve(start=B.__getitem__)
    frame = pd.DataFrame({"site": list("uvwxyz"), "x": [1.0, 2, 3, 4, 5, 900]})
    result = solve(data=frame, readings=True, site="site", agents=None)
    assert any("rank 0 has read all" in note for note in result.results.notes)
    assert not result.warnings and "900" not in str(result.results.notes)
    assert not any("sensors" in x.facts for x in result.results.scenarios.values())
    assert any("follow from" in x for x in solve(data=None, realizations=1).results.notes)


def test_no_message_quotes_a_private_cell():
    def data(agent):
        return np.append(np.arange(9.0) / 7, 4242 if agent == 2 else 1)

    assert "4242" in str(unwarned(data=data, readings=True, mask=None).results.notes)
    assert "4242" not in str(unwarned(data=data, readings=True).results.notes)


def test_dsmd_says_why_it_is_slow():
    with pytest.warns(ConvergenceWarning, match="ratio-consensus.*a smaller `mask`"):
        result = solve(method="dsmd", mask_seed=0)
    assert re.search("slows dsmd: each agent pulls.*tracking", str(result.results.notes))
    assert "slows" not in str(solve().results.notes)


@pytest.mark.parametrize("mask", [1e16, 1e20, 1e100])
@pytest.mark.parametrize("options", [{}, {"oracle": oracle, "method": "lbfgs"}])
def test_a_mask_that_drowns_the_data_gives_no_trusted_answer(options, mask):
    result = unwarned(**options, mask=mask)
    assert result.status == "doubtful"
    assert "smaller `mask`" in result.warnings[0]


def test_a_constant_column_is_not_taken_for_a_drowned_one():
    assert not solve(data=lambda agent: (A[agent], [B[agent, 0], 7.0])).warnings


@pytest.mark.parametrize("mask", [1, 1e6, 1e12, 1e15, 1e18])
@pytest.mark.parametrize("where", [{"sigma_f": 1}, {"set": dsmd_mpi.Box(-3, 3)}])
def test_a_proof_allows_for_the_masks_rounding(where, mask):
    for seed in range(4):
        options = {"oracle": oracle, "method": "lbfgs", "tolerance": 1e-6, "mask_seed": seed}
        result = unwarned(**options, **where, mask=mask)
        assert result.excess >= A.mean() * np.sum((result.w - BEST) ** 2) * (1 - 1e-6)
        assert result.certified or mask > 1


def test_masks_that_swallow_the_slopes_and_cancel_exactly_prove_no_optimum():
    options = {"method": "lbfgs", "sigma_f": 1, "tolerance": 1e-6, "mask": 1e20, "mask_seed": 0}
    result = unwarned(oracle=lambda w: w - 1, agents=2, **options)
    assert not result.w.any() and not result.certified
    assert result.excess >= 1  # ‖w − 1‖²/2 at w = 0


def test_a_wrong_cost_is_still_noticed_behind_a_mask():
    def tilted(w, agent):
        return cost(w, agent) + w.sum()

    result = unwarned(oracle=oracle, cost=tilted, sigma_f=1, smoothness=3, mask=1000)
    assert result.excess is None and "disagree" in result.warnings[0]


BAD = [
    *(({"mask": x}, "mask: ") for x in (0, -1, np.inf, np.nan, [1, 0], [], "big", True, 1e200)),
    ({"mask": [1, 2, 3]}, "has 3 numbers, and w has 2 coordinates"),
    ({"mask": None, "mask_seed": 1}, "has no effect without"),
    ({"directed": True}, "needs two-way links"),
    ({"present": lambda agent, t: True}, "would no longer cancel"),
    ({"data": lambda agent: (B, A), "loss": "squared"}, "rows show in the curvature"),
    ({"data": None, "proximal": lambda v, r: v, "dim": 1}, "the prices would still"),
    ({"local_checkpoints": False, "output": "out"}, "would get every agent's secrets"),
]


@pytest.mark.parametrize(("options", "cause"), BAD, ids=range(len(BAD)))
def test_bad_input_is_refused(here, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(**options)


@pytest.mark.parametrize("options", [{}, {"oracle": oracle, "cost": cost, "sigma_f": 1}])
def test_a_resume_keeps_its_secrets_in_the_owners_part(here, monkeypatch, options):
    unwarned(**options, iterations=60, output="out")
    (part,) = here.glob("out/state-*")
    assert stat.S_IMODE(part.stat().st_mode) == 0o600
    rest = {"output": "out", "resume": True}
    monkeypatch.setattr(masking, "swap_keys", None)
    assert np.abs(unwarned(**options, **rest).w - BEST).max() < 0.05
    for change, cause in ({"mask": 50}, "mask was 100.0"), ({"mask": None}, "is now unset"):
        with pytest.raises(InputError, match=cause):
            solve(**options | change, **rest)
    (part,) = here.glob("out/state-*")
    part.unlink()
    with pytest.raises(InputError, match=r"cannot resume: the part .* is missing"):
        solve(**options, **rest)


def test_a_resume_notices_other_data_and_a_new_mask(here):
    solve(iterations=60, output="out", method="ratio-consensus", mask=1e-6, graph="complete")
    rest = {"output": "out", "resume": True, "mask": 1e-6, "graph": "complete"}
    for data in lambda i: (A[i], B[i] + (i == 3)), lambda i: (A[i], [1.0, i, 3.0]):
        with pytest.raises(InputError, match="have changed"):
            solve(data=data, **rest)
    with pytest.raises(InputError, match="agents was 6 and is now 5"):
        solve(agents=5, **rest)
    unwarned(mask=None, iterations=60, output="plain")
    with pytest.raises(InputError, match="mask was unset"):
        solve(output="plain", resume=True)


def test_a_sweep_keeps_its_finished_masked_runs(here):
    options = {"data": DATA, "agents": 6, "output": "out", "quiet": True, "no_report": True}
    dsmd_mpi.sweep(vary={"mask": [1, 10]}, iterations=508, **options)
    before = (here / "out/1/results.h5").read_bytes()
    dsmd_mpi.sweep(vary={"mask": [1, 10]}, iterations=508, resume=True, **options)
    (here / "out/1/checkpoint.h5").unlink()
    with pytest.warns(UserWarning, match="its masks have gone with its checkpoint"):
        dsmd_mpi.sweep(vary={"mask": [1, 10]}, iterations=508, resume=True, **options)
    assert (here / "out/1/results.h5").read_bytes() == before


def test_the_command_prints_the_blur_and_resumes_without_the_flag(here):
    command = "-m dsmd_mpi.run --output out --no-report"
    first = "--agents 6 --mask 2 --dim 2 --realizations 1 --set box --iterations 60"
    assert "least blur" in succeed(python(2, f"{command} {first}")).stdout
    assert "after round 60" in succeed(python(3, f"{command} --resume --iterations 90")).stdout
    assert "above 0" in only_message(run(python(2, f"{command} --mask 0")), 2)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "options",
    [
        {"noise": 0.1, "method": ["ratio-consensus", "dsmd"]},
        {"oracle": oracle, "cost": cost, "sigma_f": 1, "method": ["tracking", "dsmd"]},
    ],
)
def test_the_bits_do_not_depend_on_the_ranks_or_a_stop(comm, shared_folder, options):
    from mpi4py import MPI

    options = options | {"graph": "erdos-renyi", "links": 0.7, "mask_seed": 3, "iterations": 200}
    alone = unwarned(**options, comm=MPI.COMM_SELF)
    kept = {"output": shared_folder, "resume": True}
    unwarned(**options | {"iterations": 107}, **kept)
    result = unwarned(**options, **kept)
    for key, own in result.estimates.items():
        assert np.array_equal(own, alone.estimates[key][result.agents])
    if comm.rank == 0:
        assert_same(result.results, alone.results, 1e-7, but=["oracle_calls"])


@pytest.mark.mpi(min_size=2)
def test_fresh_masks_cancel_over_the_ranks():
    result = solve(graph="exponential", mask=1e4)
    np.testing.assert_allclose(result.w, BEST, rtol=0, atol=1e-9)
