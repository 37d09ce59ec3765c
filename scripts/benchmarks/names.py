"""Models whose agents share only with their neighbours."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import cvxpy as cp
import networkx as nx
import numpy as np

import dsmd_mpi
from benchmarks.measure import show

Models = list[dsmd_mpi.LocalProblem]


def network_lasso(graph: nx.Graph) -> Models:
    """Each node fits its own point of three coordinates, and is pulled toward its neighbours'."""
    models = []
    for node in graph:
        x, centre = cp.Variable(3), np.random.default_rng(node).normal(size=3) + 3 * (node % 2)
        theirs = {other: cp.Variable(3) for other in graph[node] if other > node}
        shared: dict = {(node, other): copy for other, copy in theirs.items()}
        shared |= {(other, node): x for other in graph[node] if other < node}
        cost = cp.sum_squares(x - centre) + sum(cp.norm(x - copy) / 2 for copy in theirs.values())
        models.append(dsmd_mpi.LocalProblem(cp.Problem(cp.Minimize(cost)), shared=shared))
    return models


def _split(models: Models, **options: int) -> dsmd_mpi.Results:
    found = dsmd_mpi.solve(problem=models.__getitem__, agents=len(models), quiet=True, **options)  # type: ignore[arg-type]
    assert found.results is not None
    return found.results


def _pooled(models: Models) -> None:
    first: dict = {}
    named = [pair for model in models for pair in dict(model.shared or {}).items()]  # type: ignore[arg-type]
    ties = [x == first[name] for name, x in named if first.setdefault(name, x) is not x]
    cp.Problem(cp.Minimize(cp.sum([x.problem.objective.expr for x in models])), ties).solve()


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def pooled_model(repeats: int) -> None:
    """A network lasso on a graph of degree 3, in one process, against pooled CVXPY. Run once."""
    for nodes in 20, 200:
        graph = nx.random_regular_graph(3, nodes, seed=0)
        ours, theirs = (_seconds(partial(way, network_lasso(graph))) for way in (_split, _pooled))
        show(f"{nodes} nodes: ours / CVXPY's {theirs:.2g} s", ours / theirs)


def chain(repeats: int) -> None:
    """200 agents on a chain against 20, for 28 rounds. One run each."""
    warnings.simplefilter("ignore", dsmd_mpi.ConvergenceWarning)
    found = []
    for agents in 20, 200:
        graph = nx.path_graph(agents)
        results = _split(network_lasso(graph), iterations=28)
        tracemalloc.start()
        _split(network_lasso(graph), iterations=2)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        sent = results.trace().bytes_sent[-1] * agents / (agents - 1)  # the ends have one link
        found.append(np.array([sent / results.rounds, results.seconds / results.rounds, peak]))
    sent, seconds, memory = found[1] / found[0]
    show("bytes for each link", sent, at_most=1.001)
    show("the time of a round", seconds, at_most=12)
    show("memory", memory, at_most=12)
