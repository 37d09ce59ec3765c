"""Marked texts, labels and rows at one site, against all that leaves its rank."""

import pickle
import stat

import h5py
import numpy as np
import pandas
import pytest
from mpi4py import MPI

import dsmd_mpi
from dsmd_mpi import InputError
from dsmd_mpi.network.exchange import Exchange
from dsmd_mpi.runtime import team
from helpers import assert_same, solve

pytestmark = pytest.mark.mpi(min_size=2)
SITE, ROWS = 1, 64
FIT = {"defaults": "fit"}
#: The nearest that `run` has, which is what version 0.2 did.
RUN = {"loss": "logistic", "l2": 1e-3, "categorical": "remark"}


def frame_of(rank):
    rng = np.random.default_rng(rank)
    frame = pandas.DataFrame(rng.normal(size=(ROWS, 3)), columns=list("abc"))
    mark = "MARKED" if rank == SITE else "other"
    frame["remark"] = [f"{mark} remark {k}" if k % 4 == 0 else "none" for k in range(ROWS)]
    frame["patient"] = [f"{mark} name {k // 2}" for k in range(ROWS)]
    return frame.assign(sick=rng.integers(2, size=ROWS))


def arrays_in(value):
    if isinstance(value, np.ndarray):
        return [value] if value.dtype.kind in "fiub" else []
    parts = value.values() if isinstance(value, dict) else getattr(value, "__dict__", {}).values()
    return [
        x for part in (value if isinstance(value, list | tuple) else parts) for x in arrays_in(part)
    ]


def watched(monkeypatch, sent):
    """A communicator that keeps a copy of what this rank hands to MPI for others."""

    def keeping(owner, name, place):
        def call(self, *arguments, **options):
            sent.append(pickle.loads(pickle.dumps(arguments[place])))
            return original(self, *arguments, **options)

        original = getattr(owner, name)
        return call

    class World(MPI.Intracomm):
        def Idup(self):
            return World(self.Dup()), MPI.REQUEST_NULL

    for name, place in (
        ("Allreduce", 1),
        ("Iallreduce", 1),
        ("Igatherv", 0),
        ("gather", 0),
        ("bcast", 0),
    ):
        setattr(World, name, keeping(MPI.Intracomm, name, place))
    monkeypatch.setattr(team.pkl5.Intracomm, "ssend", keeping(team.pkl5.Intracomm, "ssend", 0))
    monkeypatch.setattr(Exchange, "post", keeping(Exchange, "post", 0))
    return World(MPI.COMM_WORLD)


def leaks(comm, folder, monkeypatch, options):
    """Which of the site's texts, labels and rows can be rebuilt outside it."""
    monkeypatch.chdir(folder)  # each rank has its own
    sent = []
    options = {"output": "out", "quiet": True, **options}
    options["no_report"] = comm.rank == 0 and "graph" in options
    dsmd_mpi.solve(data=frame_of(comm.rank), comm=watched(monkeypatch, sent), **options)
    blobs, arrays = [], []
    if comm.rank == SITE:
        blobs, arrays = [pickle.dumps(sent)], arrays_in(sent)
    for path in [] if comm.rank == SITE else filter(lambda x: x.is_file(), folder.rglob("*")):
        blobs.append(path.read_bytes())
        if path.suffix == ".npz":
            arrays += arrays_in(dict(np.load(path)))
        if path.suffix == ".h5":
            with h5py.File(path) as file:
                names = []
                file.visit(names.append)
                arrays += [file[name][()] for name in names if hasattr(file[name], "dtype")]
    site, found = frame_of(SITE), set()
    found |= {"text" for blob in blobs if b"MARKED" in blob}
    signs, rows = 2 * site.sick.to_numpy() - 1, site[list("abc")].to_numpy()
    for array in (np.nan_to_num(np.array(x, float), posinf=0, neginf=0) for x in arrays):
        if (
            array.size >= ROWS
            and np.abs(np.correlate(np.sign(array.ravel()), signs)).max() > 0.8 * ROWS
        ):
            found.add("labels")
        # A gradient of one row is that row times a number, plus λw.
        if array.ndim > 1 and array.shape[-1] >= 3:
            mates = [x for x in arrays if np.shape(x) == array.shape]
            for pull in [array, *(array - options.get("l2", 0) * w for w in mates[:40])]:
                pull = pull.reshape(-1, array.shape[-1])[:, :3]
                lengths = np.outer(np.linalg.norm(pull, axis=1), np.linalg.norm(rows, axis=1))
                found |= (
                    {"row"}
                    if np.any(np.abs(pull @ rows.T) > (1 - 1e-12) * lengths + 1e-300)
                    else set()
                )
    return set().union(*comm.allgather(found))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (RUN | {"method": "primal-dual", "iterations": 28}, {"text", "labels"}),
        (RUN | {"method": "tracking", "batch": 1, "iterations": 28}, {"text", "row"}),
        (FIT, set()),
        (FIT | {"graph": "ring"}, set()),
        (
            FIT
            | {
                "graph": "ring",
                "l1": 0.01,
                "categorical": ["remark", "patient"],
                "missing": "mean",
            },
            set(),
        ),
    ],
    ids=["run", "run tracking", "fit", "fit on a ring", "fit with categories"],
)
def test_what_can_be_rebuilt_outside_a_site(comm, tmp_path, monkeypatch, options, expected):
    assert leaks(comm, tmp_path, monkeypatch, options) == expected


def test_a_refusal_names_line_and_column_but_quotes_no_rare_cell(comm):
    frame = frame_of(comm.rank).astype({"a": object})
    if comm.rank == SITE:
        frame.loc[7, "a"] = "MARKED"
    with pytest.raises(InputError, match="row index 7: column 'a' holds a value") as caught:
        solve(data=frame, **FIT)
    assert "MARKED" not in str(caught.value)


OPTIONS = {"agents": 9, "realizations": 2, "dim": 3, "delay": 2, "local_checkpoints": True}


def test_each_rank_resumes_from_a_folder_of_its_own_and_a_missing_part_is_named(
    comm, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    solve(**OPTIONS, iterations=9, output="out")
    (first,) = tmp_path.glob("out/state-*")
    kept = first.read_bytes()
    assert stat.S_IMODE(first.stat().st_mode) == 0o600
    resumed, whole = (
        solve(**OPTIONS, iterations=30, output="out", resume=True),
        solve(**OPTIONS | {"local_checkpoints": None}, iterations=30),
    )
    if comm.rank == 0:
        assert_same(resumed, whole)
        with h5py.File("out/checkpoint.h5") as file:
            assert list(file["state"]) == ["data_checksums"]
    (second,) = tmp_path.glob("out/state-*")
    if comm.rank == SITE:
        second.unlink(), first.write_bytes(kept)
    with pytest.raises(
        InputError, match=r"rank 1: the part out/state-\w+-1.npz .* is from another"
    ):
        solve(**OPTIONS, iterations=40, output="out", resume=True)
    if comm.rank == SITE:
        second.write_bytes(kept[:-200])
    with pytest.raises(InputError, match="is damaged"):
        solve(**OPTIONS, iterations=40, output="out", resume=True)


@pytest.mark.parametrize("rows", [False, True])
def test_a_shared_folder_resumes_on_other_rank_counts(comm, shared_folder, rows):
    options = OPTIONS | {"graph": "erdos-renyi", "output": shared_folder / "out", "resume": True}
    if rows:
        options |= {
            "data": lambda i: frame_of(i)[: 20 + i],
            "delay": None,
            "dim": None,
            "tolerance": 1e-12,
            **FIT,
        }
    solve(**options, iterations=9)
    if comm.rank == 0:
        solve(**options, iterations=20, comm=MPI.COMM_SELF)
        assert len(list(shared_folder.glob("out/state-*"))) == 1
    comm.Barrier()
    resumed = solve(**options, iterations=30)
    whole = solve(**options | {"output": shared_folder / "whole"}, iterations=30)
    if comm.rank == 0:
        assert np.array_equal(resumed.trace().estimate, whole.trace().estimate)
