"""Each compiled kernel against its twin, at every vector width that this processor has."""

import itertools
import threading

import numpy as np
import pytest
from scipy import sparse

from dsmd_mpi import Study
from dsmd_mpi.engine.network_plan import build_network
from dsmd_mpi.kernels import draws, mixing, oracles, rows, scan, steps  # noqa: F401  # for TWINS
from dsmd_mpi.kernels.choice import TWINS, compiled
from dsmd_mpi.network import partition
from dsmd_mpi.network.routes import wire

pytestmark = pytest.mark.skipif(compiled is None, reason="the twins are running")
SEEDS = range(12)


@pytest.fixture(autouse=True, params=[128, 256, 512])
def width(request):
    widest = compiled.width()
    if request.param > widest:
        pytest.skip("the processor lacks this width")
    compiled.width(request.param)
    with np.errstate(all="ignore"):
        yield
    compiled.width(widest)


def agree(name, *arguments, tolerance=1e-12, scale=1.0):
    ours, twin = getattr(compiled, name)(*arguments), TWINS[name](*arguments)
    assert np.shape(ours) == np.shape(twin)
    np.testing.assert_allclose(ours, twin, rtol=tolerance, atol=tolerance * scale, err_msg=name)


def strided(rng, shape):
    x = rng.normal(size=(*shape[:-1], 2 * shape[-1]))
    return x[..., ::2] if rng.random() < 0.5 else x[..., : shape[-1]].copy()


def keys(rng, count):
    return rng.integers(0, 2**64, count, np.uint64)


def steps_of(w, g, eta, size):
    bounds = -size * np.arange(w.shape[-1], dtype=float), np.array(size)
    return [
        ("step_in_box", w, g, eta, *bounds),
        ("step_in_box", w, g, eta, np.array(-np.inf), np.array(size)),
        ("step_in_ball", w, g, eta, size),
        ("step_in_l1_ball", w, g, eta, size),
        ("step_in_simplex", w, g, eta),
        *[("entropic_step", np.abs(w), g, eta, 1e-250)] * (g is not None),
    ]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("size", [1e-100, 1.0, 1e100])
def test_steps(seed, size):
    rng = np.random.default_rng(seed)
    shape = rng.integers(0, 4), rng.integers(1, 20), rng.choice([1, 2, 3, 7, 10, 33, 129, 1001])
    w, g, eta = size * strided(rng, shape), strided(rng, shape), size * rng.random()
    for name, *arguments in steps_of(w, g, eta, size) + steps_of(w, None, 0.0, size):
        agree(name, *arguments, scale=1.0 if "simplex" in name or "entropic" in name else size)
    for name, *arguments in steps_of(w, g, eta * rng.random((*shape[:2], 1)), size)[:-1]:
        agree(name, *arguments, scale=1.0 if "simplex" in name else size)
    for others in (None, w, None), (size * g, w, size * g), (size * g, 2 * w, 2 * size * g):
        agree("lengths", w, *others, scale=size)
    agree("ratio", w, g, tolerance=0)
    for otherwise in g, eta:
        agree("positive_or", w, otherwise, tolerance=0)
    agree("travel", *np.abs(strided(rng, (4, shape[-1]))) * [[1], [-1], [1], [1]], 0.3)
    agree("log_step", w / size, g, rng.random((*shape[:2], 1)) * 30, 40.0, scale=40.0)
    for noise in None, g:
        agree("pull", w, g, rng.random(shape[0]), noise)
    totals = np.ones((2, *shape))
    compiled.accumulate(totals[0], w, eta)
    TWINS["accumulate"](totals[1], w, eta)
    assert np.array_equal(*totals)
    chosen = rng.permutation(shape[0])[: shape[0] // 2]
    for x, values in itertools.product((w, np.broadcast_to(w[:1], shape)), (None, g[chosen])):
        ours = compiled.put_rows(x.copy() if x is w else x, chosen, values)
        assert np.array_equal(ours, TWINS["put_rows"](x.copy(), chosen, values))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e308])
@pytest.mark.parametrize("dim", [1, 10, 77])
def test_a_non_finite_value_is_not_hidden_and_spoils_no_other_point(bad, dim):
    w, g = np.random.default_rng(dim).normal(size=(2, 3, 11, dim))
    g[1, 4, dim // 2] = bad
    for name, *arguments in steps_of(w, g, 0.5, 1.0):
        ours, twin = getattr(compiled, name)(*arguments), TWINS[name](*arguments)
        assert np.isfinite(ours[1, 4]).all() == np.isfinite(twin[1, 4]).all(), name
        ours[1, 4] = twin[1, 4] = 0
        np.testing.assert_allclose(ours, twin, atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_draws(seed):
    rng = np.random.default_rng(seed)
    agents, levels, total = rng.integers(0, 5), rng.integers(1, 4), int(10 ** rng.uniform(0, 6))
    blocks = np.empty((2, 3, agents, levels * rng.integers(1, 8), rng.integers(1, 40)))
    arguments = keys(rng, agents), int(rng.integers(1, 2**40)), rng.random(levels)
    compiled.fill_noise(blocks[0], *arguments)
    TWINS["fill_noise"](blocks[1], *arguments)
    np.testing.assert_allclose(*blocks, atol=3e-6)
    numbers, own = (
        rng.integers(0, total, 2 * rng.integers(0, 9))[::2],
        keys(rng, rng.integers(1, 70)),
    )
    agree("half_links", numbers, own, total, tolerance=0)
    agree("random_links", numbers, own, rng.random(), tolerance=0)
    agree("shuffled", own[:1], 5, int(rng.integers(0, 300)), tolerance=0)


def mixing_case(rng):
    graph = rng.choice(["ring", "star", "complete", "one-peer-exponential"])
    network = build_network(Study(agents=9, graph=str(graph)).resolved(1, True))
    realizations, levels, widths = int(rng.integers(1, 6)), int(rng.integers(1, 3)), [13, 1, 3]
    patch = partition.cut(network, rng.permutation(9) % rng.integers(1, 4), realizations, 0)[0]
    vectors = [np.abs(strided(rng, (len(patch.agents), realizations * levels, n))) for n in widths]
    active = rng.random((2, len(patch.links.number), realizations)) < 0.6
    return wire(patch, levels, widths), vectors, active, 9 * 9 * realizations * levels * sum(widths)


@pytest.mark.parametrize("seed", SEEDS)
def test_packing_and_mixing(seed):
    rng = np.random.default_rng(seed)
    wiring, vectors, active, room = mixing_case(rng)
    plan, boxes = compiled.plan_mixing(wiring), np.zeros((2, room))
    counts = compiled.pack(plan, vectors, active, 1, boxes[0])
    assert tuple(counts) == TWINS["pack"](wiring, vectors, active, 1, boxes[1])
    assert np.array_equal(*boxes)
    arguments = vectors, active, 1, len(wiring.on) - 1, rng.random(room), ((0, 2),)
    ours, twin = compiled.mix(plan, *arguments), TWINS["mix"](wiring, *arguments)
    assert ours[1] == twin[1]
    for x, y in zip(ours[0], twin[0], strict=True):
        np.testing.assert_allclose(x, y, rtol=1e-12, atol=1e-12)


def compressed(x):
    x = sparse.csr_matrix(x)
    return x.indptr.astype(np.intp), x.indices.astype(np.intp), x.data


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", [np.asarray, compressed])
def test_rows_and_the_sweep(seed, form):
    rng = np.random.default_rng(seed)
    count, dim = int(rng.integers(1, 40)), int(rng.choice([1, 5, 17, 75]))
    x = strided(rng, (count, dim)) * (rng.random((count, dim)) < 0.4)
    chosen = rng.integers(0, count, (3, rng.integers(0, 9)))
    agree("row_products", form(x), chosen, strided(rng, (3, dim)))
    agree("row_sums", form(x), chosen, rng.normal(size=chosen.shape), dim)
    whole = np.diag(rng.random(dim)) + 0.1 * (form is compressed and seed % 2)
    agree("row_forms", form(x), whole)
    shift = rng.normal(size=dim) * (seed % 3 > 0)
    shifted = (shift, whole @ shift, x @ whole @ shift) if shift.any() else None
    curvature = np.sum((x - shift) @ whole * (x - shift), axis=1)
    gain = whole if form is compressed and seed % 2 else whole.diagonal()
    setup, y = (
        rows.SweepSetup(form(x), gain, curvature, shifted, rng.random(count) if seed % 3 else None),
        rng.choice([-1.0, 1.0], count),
    )
    setup = setup._replace(offsets=rng.normal(size=count) if seed % 2 else None)
    points, (gradient, l1) = np.ones((2, dim)), rng.random((2, dim))
    for descend, w in zip((compiled.lasso_sweeps, TWINS["lasso_sweeps"]), points, strict=True):
        descend(w, gradient, x.T @ x, l1, 0.0, 3)
    np.testing.assert_allclose(*points, rtol=1e-9, atol=1e-9)
    for step in range(len(rows.COMPILED_STEPS)):
        order, states = rng.integers(0, count, 99), np.zeros((2, count + dim))
        for sweep, state in zip((compiled.sweep, TWINS["sweep"]), states, strict=True):
            sweep(step, setup, y, order, state[:count], state[count:])
        np.testing.assert_allclose(*states, atol=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_scanner_gives_the_bits_of_float_or_declines(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=500) * 10.0 ** rng.integers(-30, 30, 500) ** rng.choice([0, 1], 500)
    styles = "%.17g", "%.6g", "%.19f", "%.18e", "%.25g", "%030.5f", "%d"
    texts = [",".join(rng.choice(styles) % x for x in values) + "\n", "1e999,-1,4.9e-324,-0\n"]
    pieces = ["1", "0", "00000000", "98765432", ".", "e", "-", "+", ",", " ", "\n", ":", "\t", "x"]
    texts += [
        "".join(rng.choice(pieces, rng.integers(0, 9))) + "\n" * (k % 4 > 0) for k in range(400)
    ]
    assert compiled.scan_numbers(texts[0].encode(), ord(",")) is not None
    for text in texts:
        for mark in b",: \t":
            ours, twin = (
                f(text.encode(), mark) for f in (compiled.scan_numbers, TWINS["scan_numbers"])
            )
            assert [x.tobytes() for x in ours or ()] == [x.tobytes() for x in twin or ()], text


@pytest.mark.parametrize("seed", SEEDS)
def test_asking_and_tallying(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 3), rng.choice([1, 4]), rng.choice([1, 7, 1200])
    w, buffer = strided(rng, shape), np.zeros(shape[-1])
    forms = [
        lambda x: 2 * x,
        lambda x: np.multiply(x, 2, out=x),
        lambda x: np.multiply(x, 2, out=buffer),
        lambda x: list(2 * x),
        lambda x: (2 * x).repeat(2)[::2],
    ]
    before = w.copy()
    for ask, form in itertools.product((compiled.ask, TWINS["ask"]), forms):
        g, bad = ask([form] * len(w), w, lambda answer, place: np.array(answer))
        buffer.fill(0)
        assert np.array_equal(g, 2 * before) and np.array_equal(w, before) and bad == -1
        assert ask([*[form] * (len(w) - 1), lambda x: x / 0], w, lambda x, _: x)[1] == len(w) - 1
    for squares in False, True:
        levels = min(2, shape[1])
        sums, products = np.ones((2, len(w), 2, levels, shape[2])), np.ones((2, len(w), levels, 3))
        compiled.tally(sums[0], products[0], w, g + 1, squares)
        TWINS["tally"](sums[1], products[1], w, g + 1, squares)
        assert np.array_equal(*sums) and np.allclose(*products, rtol=1e-12)


def test_every_kernel_is_compared_here():
    with open(__file__, encoding="utf-8") as stream:
        source = stream.read()
    assert all(f'"{name}"' in source or f"compiled.{name}(" in source for name in TWINS)


def test_bad_shapes_and_indices_raise():
    x, own, one = np.ones((2, 3)), np.zeros(2, np.uint64), np.zeros((1, 1), np.intp)
    wiring, vectors, active, room = mixing_case(np.random.default_rng(0))
    plan, setup = compiled.plan_mixing(wiring), rows.SweepSetup(x, np.ones(3), np.ones(2), None)
    starts, columns, values = compressed(x)
    for name, *arguments in (
        ("step_in_box", x, x[:1], 1.0, np.array(0.0), np.array(1.0)),
        ("step_in_box", x, x, 1.0, np.zeros(2), np.ones(2)),
        ("step_in_simplex", x, x.T, 1.0),
        ("step_in_ball", "x", None, 1.0, 1.0),
        ("entropic_step", x, x[0], 1.0, 0.0),
        ("pull", x, x, np.ones(3), None),
        ("accumulate", x.T, x.T, 1.0),
        ("accumulate", x, x[0]),
        ("put_rows", x, np.array([len(x)]), None),
        ("put_rows", x, np.array([0]), x[:0]),
        ("fill_noise", np.empty((1, 3, 2, 2)), own, 1, np.ones(1)),
        ("fill_noise", np.empty((1, 2, 2, 2)), own, 1, np.ones(0)),
        ("half_links", np.array([5]), own, 5),
        ("half_links", np.array([-1]), own, 5),
        ("shuffled", own, 0, 3),
        ("row_products", x, one + 2, x[:1]),
        ("row_products", x, one - 1, x[:1]),
        ("row_products", (starts, columns + 1, values), one, x[:1]),
        ("row_sums", (starts * 9, columns, values), one, x[:1, :1], 3),
        ("row_forms", (starts, columns, values), np.eye(2)),
        ("sweep", 0, setup, np.ones(2), np.array([2]), np.zeros(2), np.zeros(3)),
        ("sweep", 0, setup, np.ones(2), np.array([0]), np.zeros(1), np.zeros(3)),
        ("sweep", 5, setup, np.ones(2), np.array([0]), np.zeros(2), np.zeros(3)),
        ("plan_mixing", wiring._replace(slot_source=wiring.slot_source + 99)),
        ("plan_mixing", wiring._replace(slot_link=wiring.slot_link - 99)),
        ("pack", plan, vectors[:2], active, 0, np.zeros(room)),
        ("pack", plan, vectors, active, 2, np.zeros(room)),
        ("pack", wiring, vectors, active, 0, np.zeros(room)),
        ("mix", plan, vectors, active[:, 1:], 0, 0, np.zeros(room), ()),
        ("mix", plan, vectors, active, 0, 99, np.zeros(room), ()),
        ("mix", plan, vectors, active, 0, 0, np.zeros(room), ((0, 3),)),
        ("scan_numbers", "1\n", 44),
    ):
        with pytest.raises((ValueError, TypeError)):
            getattr(compiled, name)(*arguments)
            pytest.fail(f"{name} took bad arguments")


def test_other_threads_run_during_a_long_call():
    """The watchdog is such a thread. Only during a sweep are some duals changed and not all."""
    count, seen = 1_000_000, threading.Event()
    alpha, done = np.zeros(count), threading.Event()

    def watch():
        while not done.is_set():
            if alpha[0] and not alpha[-1]:
                seen.set()

    watcher = threading.Thread(target=watch)
    watcher.start()
    setup = rows.SweepSetup(np.zeros((count, 1)), np.ones(1), np.ones(count), None)
    for _ in range(100):
        alpha[0] = alpha[-1] = 0
        compiled.sweep(0, setup, np.ones(count), np.arange(count), alpha, np.zeros(1))
        if seen.is_set():
            break
    done.set()
    watcher.join()
    assert seen.is_set()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_gram_matrix_of_compressed_rows(seed):
    rng = np.random.default_rng(seed)
    x = sparse.random(rng.integers(1, 60), 9, 0.3, "csr", random_state=rng)
    matrix = x.indptr.astype(np.intp), x.indices.astype(np.intp), x.data
    agree("row_gram", matrix, weights := rng.random(x.shape[0]), 9)
    expected = x.toarray().T * weights @ x.toarray()
    np.testing.assert_allclose(compiled.row_gram(matrix, weights, 9), expected, atol=1e-12)
