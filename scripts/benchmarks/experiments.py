"""What traces, own rounds, sweeps and the counting of time cost."""

import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import dsmd_mpi
from benchmarks.measure import ask, show, show_microseconds
from dsmd_mpi.engine.network_plan import build_network


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def _write_trace(folder: str, agents: int, pairs: int, slots: int, each: int) -> tuple[str, str]:
    """A trace with `each` contacts in a slot, and the fixed graph of its pairs."""
    rng = np.random.default_rng(0)
    hop, first = np.divmod(np.arange(pairs), agents)
    steps = np.append(1, 2 + rng.permutation(agents // 2 - 2))
    links = np.column_stack([first, (first + steps[hop]) % agents])
    chosen = links[rng.permutation(slots * each) % pairs]
    paths = str(Path(folder, f"trace{slots}.csv")), str(Path(folder, "fixed.csv"))
    contacts = np.column_stack([np.arange(slots).repeat(each), chosen])
    for path, rows, header in zip(
        paths, (contacts, links), ("t,i,j", "source,target"), strict=True
    ):
        np.savetxt(path, rows, "%d", ",", header=header, comments="")
    return paths


def traces(repeats: int) -> None:
    """508 rounds of the default study on a trace and on its fixed graph, as whole commands."""
    for agents, pairs, slots, each in (30, 390, 60_000, 2), (2000, 14_000, 3000, 20):
        with TemporaryDirectory() as folder:
            words = [sys.executable, "-m", "dsmd_mpi.run", f"--agents={agents}", "--iterations=508"]
            words += ["--no-report", "--quiet", "--overwrite", "--output", f"{folder}/out"]
            trace, fixed = _write_trace(folder, agents, pairs, slots, each)
            for title, more in ("50 realizations", []), ("1 realization", ["--realizations=1"]):
                commands = (
                    [*words, *more, *x]
                    for x in (["--graph", trace, "--slot=1"], ["--graph", fixed])
                )
                runs = [
                    partial(subprocess.run, x, check=True, capture_output=True) for x in commands
                ]
                ratios = [_seconds(runs[0]) / _seconds(runs[1]) for _ in range(repeats)]
                show(f"{slots:,} slots, {agents:,} agents, {title}: / fixed", ratios, at_most=2)


def trace_reading(repeats: int) -> None:
    """Reading 2,000,000 contacts against 200,000, with ten times the slots."""
    with TemporaryDirectory() as folder:
        paths = (_write_trace(folder, 2000, 14_000, slots, 20)[0] for slots in (10**4, 10**5))
        studies = (dsmd_mpi.Study(agents=2000, graph=x, slot=1).resolved(1, True) for x in paths)
        few, many = (partial(build_network, study) for study in studies)
        few()
        show("time", [_seconds(many) / _seconds(few) for _ in range(repeats)], at_most=12)
        peaks = []
        for read in few, many:
            tracemalloc.start()
            read()
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        show("memory", peaks[1] / peaks[0], at_most=12)


def own_round(repeats: int) -> None:
    """DSMD written with `round` against the same with `send`, on 2 ranks."""
    for dim, rounds, target in (10, 16380, 1.6), (100_000, 508, 1.1):
        found = ask("own_round", 2, dim=dim, rounds=rounds, repeats=repeats)
        show_microseconds(found, send=f"d = {dim:,}: send")
        show(f"d = {dim:,}: round / send", found["round"] / found["send"], at_most=target)


def presence(repeats: int) -> None:
    """A round of DSMD with a quarter of the agents absent, over one in the Python loop with all."""
    cases = {
        "the paper's sizes, 2 ranks": (2, 4092, {"agents": 40}),
        "20 oracles, d = 10, 2 ranks": (2, 16380, {"agents": 20, "dim": 10, "oracle": True}),
        "8 oracles, d = 10, 8 ranks": (8, 8188, {"agents": 8, "dim": 10, "oracle": True}),
        "20 sensors, d = 3, 1 rank": (
            1,
            32764,
            {"agents": 20, "dim": 3, "noise": 0, "realizations": 1},
        ),
    }
    for title, (ranks, rounds, options) in cases.items():
        found = ask("presence", ranks, options=options, rounds=rounds, repeats=repeats)
        show_microseconds(found, plain=f"{title}: all present")
        show("  a change every 500 rounds", found["spells"] / found["plain"], at_most=1.3)
        show("  a change in every round", found["churn"] / found["plain"], at_most=1.3)


def masks(repeats: int) -> None:
    """A round with masks over one without, and how their set-up grows with the links."""
    oracles = {"agents": 20, "dim": 10, "oracle": True}
    cases = {
        "DSMD, the paper's sizes": (4092, {"agents": 40, "method": "dsmd"}),
        "tracking, the paper's sizes": (4092, {"agents": 40, "method": "tracking"}),
        "DSMD, 20 oracles, d = 10": (32764, oracles | {"method": "dsmd"}),
        "tracking, 20 oracles, d = 10": (16380, oracles | {"method": "tracking"}),
    }
    for title, (rounds, options) in cases.items():
        found = ask("masks", 2, options=options, rounds=rounds, repeats=repeats)
        show(f"{title}: masked / plain", found["masked"] / found["plain"], at_most=1.05)
    small = {"graph": "random-regular", "realizations": 1, "method": "tracking"}
    few, many = (
        ask("masks", 2, options=small | {"agents": agents}, repeats=repeats)["added"]
        for agents in (10_000, 100_000)
    )
    show("set-up for each of 200,000 links, microseconds", many / 0.2)
    show("set-up, 200,000 links / 20,000", many / few, at_most=15)


def sweeps(repeats: int) -> None:
    """A sweep of 50 small runs against a plain loop over `solve`."""
    warnings.simplefilter("ignore")
    small: dict = {"set": "box", "noise": 0.25, "realizations": 5, "iterations": 252, "quiet": True}
    sizes, seeds = range(4, 14), range(5)

    def loop() -> object:
        return [dsmd_mpi.solve(agents=m, seed=seed, **small) for m in sizes for seed in seeds]

    sweep = partial(dsmd_mpi.sweep, vary={"agents": sizes, "seed": seeds}, **small)
    loop()
    show("sweep / loop", [_seconds(sweep) / _seconds(loop) for _ in range(repeats)], at_most=1.2)


def counting(repeats: int) -> None:
    """Rounds that count their waiting against rounds that do not, on 2 ranks."""
    found = ask("counting", 2, repeats=repeats)
    for name, target in ("default study", 1.02), ("own oracle, d = 10", 1.05):
        show(f"{name}: counted / not", found[name] / found[f"{name}, not counted"], at_most=target)
