# Written by scripts/write_stub.py from the fields of Study.
# ruff: noqa: I001
from collections.abc import Callable

from mpi4py import MPI
from numpy.typing import ArrayLike

from dsmd_mpi import methods as methods

from dsmd_mpi.core.state import Axis as Axis
from dsmd_mpi.geometry.sets import Ball as Ball
from dsmd_mpi.geometry.sets import Box as Box
from dsmd_mpi.core.errors import ConvergenceWarning as ConvergenceWarning
from dsmd_mpi.geometry.sets import ConvexSet as ConvexSet
from dsmd_mpi.engine.cost import Cost as Cost
from dsmd_mpi.geometry.mirrors import Entropic as Entropic
from dsmd_mpi.geometry.mirrors import Euclidean as Euclidean
from dsmd_mpi.core.errors import InputError as InputError
from dsmd_mpi.geometry.sets import L1Ball as L1Ball
from dsmd_mpi.network.schedules import LinkSchedule as LinkSchedule
from dsmd_mpi.kinds.models.maths.problem import LocalProblem as LocalProblem
from dsmd_mpi.costs.losses import Loss as Loss
from dsmd_mpi.methods.base import Method as Method
from dsmd_mpi.geometry.mirrors import MirrorMap as MirrorMap
from dsmd_mpi.methods.requests import Mix as Mix
from dsmd_mpi.methods.needs import Needs as Needs
from dsmd_mpi.methods.requests import Neighbours as Neighbours
from dsmd_mpi.core.errors import OptionWarning as OptionWarning
from dsmd_mpi.geometry.sets import Orthant as Orthant
from dsmd_mpi.interfaces.inputs import Progress as Progress
from dsmd_mpi.api import Result as Result
from dsmd_mpi.analysis.results import Results as Results
from dsmd_mpi.core.errors import RunError as RunError
from dsmd_mpi.geometry.sets import Simplex as Simplex
from dsmd_mpi.geometry.matrices import Spectrahedron as Spectrahedron
from dsmd_mpi.core.errors import Stopped as Stopped
from dsmd_mpi.study.config import Study as Study
from dsmd_mpi.methods.requests import Sum as Sum
from dsmd_mpi.analysis.comparison import Sweep as Sweep
from dsmd_mpi.kinds.models.maths.problem import Total as Total
from dsmd_mpi.core.state import declared as declared
from dsmd_mpi.analysis.loading import load as load
from dsmd_mpi.sweeping import sweep as sweep

__version__: str
__all__: list[str]

def solve(
    oracle: Callable[..., ArrayLike] | None = ...,
    *,
    data: object = ...,
    cost: Callable[..., float] | None = ...,
    batched: bool = ...,
    optimum: object = ...,
    study: Study | None = ...,
    comm: MPI.Intracomm | None = ...,
    start: object = ...,
    callback: Callable[[Progress], object] | None = ...,
    problem: LocalProblem | Callable[[int], LocalProblem] | None = ...,
    proximal: Callable[..., ArrayLike] | None = ...,
    measure: dict[str, Callable[..., float]] | None = ...,
    set: object = ...,
    lower: object = ...,
    upper: object = ...,
    set_radius: float | None = ...,
    noise: object = ...,
    loss: object = ...,
    l2: float | str | None = ...,
    batch: int | None = ...,
    dim: object = ...,
    spread: float | None = ...,
    support: int | None = ...,
    method: object = ...,
    mirror: object = ...,
    sigma_f: float | None = ...,
    step: object = ...,
    iterations: int | None = ...,
    realizations: int | None = ...,
    seed: int | None = ...,
    agents: int | None = ...,
    graph: object = ...,
    degree: float | None = ...,
    links: object = ...,
    directed: bool | None = ...,
    positions: object = ...,
    radius: float | None = ...,
    gossip: int | None = ...,
    chebyshev: bool | None = ...,
    target: object = ...,
    drop: object = ...,
    standardize: bool | None = ...,
    intercept: bool | None = ...,
    header: object = ...,
    decimal: object = ...,
    encoding: object = ...,
    output: object = ...,
    overwrite: bool | None = ...,
    resume: bool | None = ...,
    checkpoint_every: float | None = ...,
    stall_timeout: float | None = ...,
    progress: object = ...,
    no_report: bool | None = ...,
    quiet: bool | None = ...,
    l1: float | str | None = ...,
    tolerance: float | None = ...,
    positive: object = ...,
    test: object = ...,
    missing: object = ...,
    categorical: object = ...,
    link_values: object = ...,
    smoothness: float | None = ...,
    asynchronous: bool | None = ...,
    delay: int | None = ...,
    lose: float | None = ...,
    bits: int | None = ...,
    defaults: object = ...,
    free_intercept: bool | None = ...,
    weights: object = ...,
    site: object = ...,
    gap_values: object = ...,
    dates: object = ...,
    rare: int | None = ...,
    local_checkpoints: bool | None = ...,
    time_limit: object = ...,
    offset: object = ...,
    exposure: object = ...,
    trials: object = ...,
    folds: int | None = ...,
    std_errors: object = ...,
    latest_year: int | None = ...,
    absolute_tolerance: float | None = ...,
    slot: object = ...,
    empty_slots: object = ...,
    largest_part: bool | None = ...,
    mixing: object = ...,
    gradient_bound: float | None = ...,
    record_every: int | None = ...,
    readings: bool | None = ...,
    sampling_weights: object = ...,
    scored: object = ...,
    graph_columns: object = ...,
    time_unit: object = ...,
    present: object = ...,
    mask: object = ...,
    mask_seed: int | None = ...,
) -> Result:
    """Minimise Σ_i F_i(w) over a set. Every rank of `comm` calls this together.

    Args:
        oracle: `oracle(w)` returns a noisy subgradient of this agent's F_i. It is also given
            `data`, `agent` and `rng` (a seeded NumPy generator) if it has parameters of those
            names, and the round if it has a parameter `t` with no default. It needs `dim` or
            `start`. Without it, `loss` names the cost.
        data: This rank's private data, or a function from an agent's number to its data.
            Without an oracle: `(X, y)`, a data frame, `(a, b)` for the sensor loss, or one or
            more paths as for --data.
        cost: `cost(w)` returns F_i(w), so that the objective can be recorded.
        batched: The oracle takes and returns one row for each realization, which is faster.
        optimum: w*, if it is known, so that the error can be recorded. It may be a function of t.
        study: Options to start from.
        comm: The ranks that take part. By default, all.
        start: The start point, the same on all ranks. An oracle's w takes its shape, and is
            complex if it is. By default, the point where the mirror map is least. An earlier
            `Result` is a warm start: the run goes on from its answer, duals and steps. Nested
            dictionaries, lists, tuples, named tuples or data classes of arrays give w that
            structure. A function from an agent's number to a point gives each its own start.
        callback: `callback(progress)` is called on every rank at each record, with
            `progress.round` and `progress.w`. True from any rank ends the run. It skips the
            extra records of `record_every`; `measure` is called at those too.
        problem: This rank's `LocalProblem`, or a function from an agent's number to its own.
        proximal: In place of an oracle: `proximal(v, r)` returns argmin F_i(x) + (r/2)‖x − v‖².
            It may name `agent` and `data`, and needs `dim` or `start`.

        measure: Functions by name. Each is called on rank 0 at every record, with each
            realization's mean estimate, and with the round if it has a parameter `t` with no
            default. Its mean becomes a series, and `<name>_sem` has the standard error.

    Options:
        These are the command's flags, with `_` for `-`. `set`, `mirror`, `step`, `links`, `method`
        and `graph` also take objects. Files are written only if `output` is given.

        set: constraint sets: simplex, box, ball, l1-ball, orthant, spectrahedron, none (default:
            simplex box; with `data`, none)
        lower: the box's lower bound, or one for each coordinate (default: -1)
        upper: the box's upper bound, or one for each coordinate (default: 1)
        set_radius: radius of ball and l1-ball (default: 1.0)
        noise: variances of the noise added to subgradients (default: 0.25 0.5; with `data`, 0)
        loss: sensor, or a loss for rows of data: squared, absolute, logistic, hinge, poisson; fit
            takes logistic for labels and squared for numbers (default: sensor)
        l2: the weight of |w|^2/2 beside a loss, or cv to choose it by cross-validation; fit takes
            1/N, or 0 with `l1` (default: 0.1)
        batch: rows sampled for each oracle call (default: 8)
        dim: d, or in Python the shape of an oracle's w (default: 10 for generated data)
        spread: how far the generated b_i differ, from 0 (all equal) to 1 (default: 1.0)
        support: make only the first K coordinates of the generated b_i non-zero
        method: dsmd, epoch-dsmd, primal-dual, adaptive, accelerated, tracking, dsps, mamd,
            gradient-push, pg-extra, nids, centralized, newton, lbfgs, ratio-consensus,
            open-tracking, or your own as module:Class (default: dsmd epoch-dsmd, after primal-dual
            for rows of data; generated data add mamd on the simplex and dsps in the box; for an
            oracle with no sigma_f, adaptive)
        mirror: euclidean or entropic (default: entropic on the simplex, the orthant and the
            spectrahedron)
        sigma_f: the strong convexity that scales the steps (default: from the data)
        step: replaces each method's own step: 1/t or 1/sqrt(t), both divided by sigma_F, or a
            constant; with several, each method runs once for each
        iterations: rounds T; 65532 for primal-dual alone, which ends once certified (default: 4092)
        realizations: independent repeats (default: 50; with `data`, 1)
        seed: the same seed gives the same bits (default: 0)
        agents: at least the number of ranks (default: your graph's nodes, or one for each rank)
        graph: ring, path, star, complete, grid, torus, exponential, random-regular, erdos-renyi,
            directed-ring, one-peer-exponential, or a file: a list of links, a contact trace, a
            matrix, Matrix Market, GML or GraphML (default: ring)
        degree: of random-regular (default: 4), or the mean of erdos-renyi (default: 2 ln M)
        links: the links active in a round: half, all or a probability (default: half; all once
            `graph` or positions is given)
        directed: links are one-way; unless weights are given, mix by push-sum
        positions: a table of the agents' x, y, z
        radius: link the agents whose `positions` lie within R
        gossip: exchanges for each step (default: 1)
        chebyshev: accelerate `gossip` on a fixed graph; refused if iterates could leave the set
        target: the label column, by name or by position from 0 (default: the last)
        drop: columns to leave out
        standardize: scale features, and a regression target, to mean 0 and deviation 1 (default:
            off; in fit on, unless a set is given)
        intercept: add a last feature that is always 1
        header: whether the data's first row names the columns (default: detected)
        decimal: the decimal mark in text files (default: detected)
        encoding: of text files, such as cp1251 (default: detected)
        output: the folder for results (default: runs/<date and time>)
        overwrite: replace the folder's results
        resume: continue from the folder's checkpoint; options that are left out keep their stored
            values
        checkpoint_every: seconds between checkpoints (default: 60.0)
        stall_timeout: end the job after this long without progress; 0 waits for ever (default:
            600.0)
        progress: a bar, plain lines, or a bar only on a terminal (default: auto)
        no_report: skip figures and report
        quiet: print only errors, warnings and notes
        l1: the weight of |w|_1 beside a loss, or cv (default: 0.0)
        tolerance: the gap that counts as certified (default: 0.0001), or for an oracle the excess
            that ends the run; if given, ending above it exits with 3
        positive: the labels that are +1 (default: the last of two; with more, a model for each)
        test: rows to score on, never to train on
        missing: for gaps: stop, drop their rows, or fill them with the pooled mean (default:
            refuse)
        categorical: columns of numeric codes to treat as categories
        link_values: what a link file's third column or a matrix's entries are (default: detected)
        smoothness: a Lipschitz constant of every agent's gradient (default: from the data)
        asynchronous: no rank waits for another; ends once every agent has made T steps
        delay: each message is 0 to K rounds late (default: 0)
        lose: the chance that a message is lost (default: 0.0)
        bits: bits for each number on a link (default: whole doubles)
        defaults: the command whose defaults fill in the options that are left out (default: run)
        free_intercept: add a constant term that is neither penalised nor constrained (default: off;
            in fit on)
        weights: the column of weights; a row of weight k counts as k rows
        site: split one file into an agent for each value of this column
        gap_values: what counts as a gap besides an empty cell (default: NA, N/A, NaN, null, ? and
            the like)
        dates: how to read 01/02/2024; none reads no column as dates or times (default: detected)
        rare: nothing that is shown or fitted rests on under K rows of private files; fit takes 5
            (default: 1)
        local_checkpoints: each rank keeps its state in a file of its own (default: off; on in fit
            and for own models)
        time_limit: checkpoint and exit with 75 before this long after the process started: seconds
            or HH:MM:SS
        offset: a column that is added to x.w
        exposure: a column whose logarithm is added to x.w, for rates
        trials: for the logistic loss: the target counts the successes among this many
        folds: the parts of each site's rows for l2="cv" or l1="cv" (default: 5)
        std_errors: from the model's own variance, the sandwich (HC0), or the sandwich clustered by
            agent; implies l2=0 (default: model, if there is no penalty)
        latest_year: the last year that two digits can stand for (default: this year)
        absolute_tolerance: an excess, in the cost's own units, that also counts as certified; for
            an optimum of 0
        slot: a round's length in a contact trace, in its own unit or as 20s, 10min or 1h (default:
            chosen, and shown)
        empty_slots: whether a trace's slot with no link is a round (default: skip)
        largest_part: keep only the largest connected part of the graph; `agents` counts those that
            are kept
        mixing: whose links count for the degrees in the weights: those of the slot or phase, or all
            (default: active for traces, else base)
        gradient_bound: G, a bound on an oracle's root mean square subgradient, for the paper's
            theorems
        record_every: make a record in every K-th round as well
        readings: each row of the data is one reading of w, in columns of any names
        sampling_weights: the column of relative weights, whose scale changes nothing
        scored: where measures, scores and the regret are taken: at the agents' mean, or at each
            one's own estimate (default: mean)
        graph_columns: what the columns of graph="hold", by name or number from 0: source, target,
            time, end, duration, event, weight, phase, date
        time_unit: of a trace's bare times and durations: ns, us, ms, s, min, h, d (default: from
            the file, and shown)
        present: who is present in which round: a table with the columns agent, join and leave, or
            contacts for each agent's time in a trace (default: everyone, always)
        mask: hide each agent's b, or its oracle's linear term, under a secret of this deviation on
            each link; one number, or one for each coordinate
        mask_seed: repeatable masks for experiments, which hide nothing

    Raises:
        InputError, RunError, Stopped: on every rank alike.

    Warns:
        ConvergenceWarning: on every rank alike, and shown by rank 0, if `w` may be poor.
        OptionWarning: likewise, for an option that has no effect.

    Example:
        >>> result = solve(lambda w: 2 * (w - 3), dim=1, set="box", quiet=True)
        >>> round(float(result.w[0]), 2)
        1.0
    """
