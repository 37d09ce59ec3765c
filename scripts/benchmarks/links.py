"""What slow agents and poor links cost."""

import numpy as np

import dsmd_mpi
from benchmarks.measure import ask, show


def slow_agent(repeats: int) -> None:
    """dsmd on 8 ranks, one of them ten times slower: seconds to lock step's final error."""
    found = ask("uneven", 8, repeats=repeats)
    show("lock step", found["lock_step"])
    show("asynchronous", found["asynchronous"])
    show("lock step / asynchronous", found["lock_step"] / found["asynchronous"], at_least=2.5)


def poor_links(repeats: int) -> None:
    """Errors and bytes against those of perfect links: 8 agents, the box, T = 16380. One run."""
    methods = ["dsmd", "epoch-dsmd", "tracking"]

    def run(**faults: float) -> np.ndarray:
        study = {"agents": 8, "set": "box", "noise": 0.25, "iterations": 16380, "method": methods}
        results = dsmd_mpi.solve(study=dsmd_mpi.Study.of(study | faults), quiet=True).results
        assert results is not None
        traces = map(results.trace, methods)
        return np.array([(np.mean(np.asarray(x.error)[-1]), x.bytes_sent[-1]) for x in traces])

    usual = run()
    for faults in {"bits": 4}, {"delay": 4}, {"lose": 0.2}, {"delay": 4, "lose": 0.2}:
        errors, sent = (run(**faults) / usual).T
        title = " ".join(f"--{name} {value}" for name, value in faults.items())
        for method, error in zip(methods, errors, strict=True):
            show(f"{title}: {method}'s error", error)
        show(f"{title}: bytes", sent[-1])
