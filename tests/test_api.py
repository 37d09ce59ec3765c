import doctest
import inspect
import pydoc
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import dsmd_mpi
import write_stub
from dsmd_mpi import InputError
from dsmd_mpi.study.config import OPTIONS, for_python, meaning
from helpers import ROOT, assert_same, python, solve, succeed


@pytest.mark.parametrize("name", dsmd_mpi.__all__)
def test_every_public_name_has_an_example_that_runs(here, name):
    names = {x: getattr(dsmd_mpi, x) for x in dsmd_mpi.__all__} | {"np": np}
    text, runner = inspect.getdoc(names[name]), doctest.DocTestRunner()
    outcome = runner.run(doctest.DocTestParser().get_doctest(text, names, name, None, 0))
    assert outcome.attempted and not outcome.failed and name in dir(dsmd_mpi)
    assert "Args:" in text or "argument" in text or name == "Axis"


def test_help_and_editors_show_every_option_with_its_meaning():
    shown = " ".join(pydoc.render_doc(dsmd_mpi.solve, renderer=pydoc.plaintext).split())
    for name in OPTIONS.keys() - {"data"}:
        assert f"{name}: {for_python(meaning(name))}" in shown
    assert OPTIONS.keys() <= inspect.signature(dsmd_mpi.solve).parameters.keys()
    assert write_stub.STUB.read_text(encoding="utf-8") == write_stub.stub(), "run write_stub.py"


def test_plain_and_batched_oracles_agree():
    def oracle(w, agent, rng):
        return 2 * (w - agent) + rng.normal(size=w.shape)

    options = {"dim": 3, "sigma_f": 2, "agents": 3, "realizations": 4, "optimum": np.ones(3)}
    plain = solve(oracle, iterations=500, **options)
    assert_same(plain, solve(oracle, batched=True, iterations=500, **options))
    assert plain.trace().error[-1].max() < 0.05 and plain.trace().error_sem[-1].min() > 0


def test_with_one_coordinate_the_oracle_may_return_a_number():
    results = solve(lambda w: float(w[0]) - 1, dim=1, sigma_f=1, iterations=12, method="dsps")
    assert results.solution().tolist() == [1]


def test_a_users_set_mirror_map_step_and_schedule():
    class Orthant(dsmd_mpi.ConvexSet):
        def project(self, x):
            return np.maximum(x, 0)

    class Scaled(dsmd_mpi.MirrorMap):
        def step(self, domain, w, g, eta):
            return domain.project(w - eta * g / [1, 2])

    class Alternating(dsmd_mpi.LinkSchedule):
        def active(self, links, rounds):
            return ((rounds[:, None] + links.number) % 2 == 0)[..., None]

    results = solve(lambda w, agent: w - [-1, agent], dim=2, sigma_f=1, agents=3, set=Orthant(),
                    mirror=Scaled(), step=lambda t: 4 / t, links=Alternating(), graph="path",
                    method="dsps", iterations=1000)  # fmt: skip
    np.testing.assert_allclose(results.solution(), [0, 1], atol=0.01)
    assert results.network["B"] == 2


@pytest.mark.parametrize(
    ("oracle", "options", "cause"),
    [
        (abs, {}, "needs dim"),
        (abs, {"dim": 1, "method": "dsmd"}, "dsmd needs sigma_f"),
        (abs, {"dim": 1, "step": 0.1}, "step has no effect"),
        (abs, {"dim": 1, "tolerance": 0.1}, "tolerance has no effect"),
        (lambda w: 1.0, {"dim": 2, "sigma_f": 1}, "returned the shape"),
        (lambda w, x: w, {"dim": 2, "sigma_f": 1}, "'x' cannot be filled"),
        (None, {"set": "box", "mirror": dsmd_mpi.Entropic()}, "only on the simplex"),
        (None, {"data": ([["u"], ["v"]], [0, 1]), "loss": "hinge"}, "only numbers"),
        (None, {"iteration": 5}, "Did you mean 'iterations'"),
        (None, {"dim": 10**9, "realizations": 10**5}, "GiB of memory"),
    ],
)
def test_mistakes(oracle, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(oracle, **options)


def test_memory_does_not_grow_with_the_rounds():
    def peak(rounds):
        tracemalloc.start()
        solve(set="box", noise=1, method="dsmd", iterations=rounds)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(5)
    assert peak(10000) - peak(1000) < 8 * 9000  # less than one number for each round


def test_importing_starts_no_mpi():
    code = "import sys, dsmd_mpi; dsmd_mpi.load, dsmd_mpi.solve; print('mpi4py.MPI' in sys.modules)"
    assert succeed(python(0, ["-c", code])).stdout.strip() == "False"


def number_after(text, phrase):
    return float(text.split(phrase)[1].split()[0].rstrip("],"))


EXAMPLES = {
    "dispatch": lambda text: "price: 24.0" in text and "is certified" in text,
    "charging": lambda text: number_after(text, "peak:") < 24.01 and "is certified" in text,
    "emission_tomography": lambda text: number_after(text, "correlation:") > 0.9,
    "quantum_tomography": lambda text: number_after(text, "fidelity:") > 0.98,
    "power_flow": lambda text: "is certified" in text and number_after(text, "cost:") > 0,
    "platoon": lambda text: abs(number_after(text, "last speed:") - 12) < 1,
    "buses": lambda text: number_after(text, "tracking ") < 1e-3 and Path("buses.png").exists(),
    "sensor_readings": lambda text: abs(number_after(text, "east =") - 30.5) < 0.2,
    "dying_sensors": lambda text: number_after(text, "open-tracking misses by") < 1e-6,
    "eavesdropper": lambda text: (
        number_after(text, "plain: the guess is off by") < 1e-9
        and number_after(text, "masked: the guess is off by") > 3
    ),
    "custom_oracle": lambda text: number_after(text, "median: [") == 1,
    "make_sites": lambda text: len(list(Path("sites").iterdir())) == 5,
    "slow_site": lambda text: number_after(text, "ous: error") < number_after(text, "step: error"),
    "custom_method": lambda text: "momentum wins" in text and float(text.split()[-1]) < 0.01,
    "svm_sites": lambda text: number_after(text, "site:") > 0.9,
    "sensor_fusion": lambda text: number_after(text, "absolute loss misses by") < 0.1,
    "portfolio": lambda text: float(text.split("weights:")[1].strip(" []\n").split()[-1]) < 0.005,
}


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
@pytest.mark.slow
@pytest.mark.timeout(300)
def test_examples(here, path):
    output = succeed(python(0 if path.stem == "make_sites" else 4, [path]), seconds=280).stdout
    assert EXAMPLES[path.stem](output), output


@pytest.mark.parametrize("spoil", [lambda z: (), lambda z: (z, z), lambda z: (z[0],)])
def test_a_misshapen_message_is_refused_in_any_round(spoil):
    class Slips(dsmd_mpi.Method):
        def send(self, g, t):
            return spoil(self.w) if t == 1001 else (self.w,)

    with pytest.raises(InputError, match="send must return"):
        solve(method=Slips, realizations=1)


def test_a_warning_about_an_option_points_at_the_callers_line():
    with pytest.warns(dsmd_mpi.OptionWarning) as caught:
        dsmd_mpi.solve(agents=3, iterations=4, smoothness=3, quiet=True)
    assert caught[0].filename == __file__
