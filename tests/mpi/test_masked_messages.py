"""All that leaves a rank under --mask, for two data sets that the masks make alike."""

import copy
import json
import shutil
import warnings

import h5py
import numpy as np
import pytest
from mpi.test_privacy import watched

import dsmd_mpi
from dsmd_mpi.core import masks
from dsmd_mpi.engine import masking
from dsmd_mpi.network import secrets
from dsmd_mpi.runtime import team
from dsmd_mpi.store.checksums import attributes

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.timeout(120)]
#: With these numbers all that comes before the first step is exact, so checksums agree too.
A, S, DIM = np.array([1.0, 2, 1, 4, 1, 2, 1, 4]), 8.0, 4
B = np.random.default_rng(0).integers(-9, 9, (8, DIM)) + np.array([0.0, 0, 500, -3])
#: Agents of one weight on different ranks swap their data, which keeps Σ a b and Σ a‖b‖².
OTHER = np.roll(B, 4, axis=0)
CENTRE = A @ B / A.sum()


def readings_of(b):
    """Pairs of rows about each b, with a scatter that goes with the b."""
    return [
        x + np.outer([1, -1], x % 3 + 1) if a > 1 else x[None] for a, x in zip(A, b, strict=True)
    ]


def problem(kind, b):
    """Its options, and the parts of its costs that a unit of each secret changes."""
    at_centre = A[:, None] * (b - CENTRE) ** 2
    if kind == "oracle":
        options = {
            # On a grid its answers are exact. The audit's probes would magnify any rounding.
            "oracle": lambda w, agent: 2 * A[agent] * (np.round(w * 2**30) / 2**30 - b[agent]),
            "cost": lambda w, agent: A[agent] * np.sum((w - b[agent]) ** 2),
            "dim": DIM,
            "sigma_f": 2,
            "smoothness": 8,
            "method": ["accelerated", "dsmd", "adaptive"],
        }
        return options, np.stack([-2 * A[:, None] * b, A[:, None] * b**2 / (128 * S)], 1) / S
    options = {"data": lambda i: (A[i], b[i]), "method": ["ratio-consensus", "tracking", "dsmd"]}
    if kind == "readings":
        rows = [
            np.tile(x, (max(1, int(a) // 2), 1)) for a, x in zip(A, readings_of(b), strict=True)
        ]
        options |= {"data": rows.__getitem__, "readings": True}
        at_centre = np.array([((x - CENTRE) ** 2).sum(axis=0) for x in rows])
    return options, np.stack([A[:, None] * b, at_centre / (128 * S)], 1) / (A.mean() * S)


def leaves(value):
    if isinstance(value, str) and value[:1] in ("{", "["):
        return leaves(json.loads(value))
    if isinstance(value, h5py.Dataset):  # its one attribute is the checksum of these values
        return leaves(value[()])
    if isinstance(value, h5py.Group):
        return leaves([dict(value), attributes(value)])
    parts = getattr(value, "__dict__", value)
    parts = list(parts.values()) if isinstance(parts, dict) else parts
    return (
        [x for part in parts for x in leaves(part)] if isinstance(parts, list | tuple) else [value]
    )


def all_that_leaves(comm, monkeypatch, options, sums=None):
    """What this rank has handed to MPI, and on rank 0 what the run has stored or said."""
    sent = []
    shutil.rmtree("out", ignore_errors=True)
    with monkeypatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        patch.setattr("dsmd_mpi.engine.loop.can_fuse", lambda lane: False)
        patch.setattr("dsmd_mpi.runtime.memory.require", lambda *_: "")
        for name in "STRETCH_SECONDS", "REDUCTIONS", "LockStep._seconds":  # one round at a time
            patch.setattr(f"dsmd_mpi.engine.pacing.{name}", 0)
        for name in "bcast", "scatter":
            patch.setattr(team.pkl5.Intracomm, name, keeping(name, sent))
        if sums is not None:
            patch.setattr(masking, "signed_sums", lambda local, *_: sums[local.agents])
        job = {"output": "out", "quiet": True, "no_report": True}
        result = dsmd_mpi.solve(
            **options, **job, agents=8, iterations=12, comm=watched(patch, sent)
        )
    found = leaves([sent, result.warnings])
    for name in ("results.h5", "checkpoint.h5") if comm.rank == 0 else ():
        with h5py.File(f"out/{name}") as file:
            found += leaves(file)
    return found


def keeping(name, sent):
    original = getattr(team.pkl5.Intracomm, name)

    def call(self, value, *others):
        if self.rank == 0:
            sent.append(copy.deepcopy(value))
        return original(self, value, *others)

    return call


def are_alike(x, y):
    x, y = np.asarray(x), np.asarray(y)
    if x.dtype.kind not in "fi" or x.shape != y.shape:
        return np.array_equal(x, y)
    size = np.abs(x[np.isfinite(x)]).max(initial=1.0)
    return np.allclose(x, y, rtol=0, atol=1e-8 * size, equal_nan=True)


def differences(comm, first, again, second):
    """A repeat shows what differs by itself: times, and the names of runs and files."""
    found = len(first) != len(second)
    triples = [] if found else zip(first, again, second, strict=True)
    found = found or [(x, z) for x, y, z in triples if np.array_equal(x, y) and not are_alike(x, z)]
    return [x for x in comm.allgather(found) if x]


@pytest.mark.parametrize("kind", ["sensors", "readings", "oracle"])
def test_two_data_sets_under_masks_that_make_up_the_difference(comm, tmp_path, monkeypatch, kind):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(masks, "CONSTANT_FACTOR", 128.0)
    sums = np.random.default_rng(1).integers(-99, 99, (8, 2, DIM)) / 64
    sums -= sums.mean(axis=0)
    (options, own), (other_options, others) = problem(kind, B), problem(kind, OTHER)
    assert not np.any((own - others).sum(axis=0))

    def compared(mask):
        first, again = (all_that_leaves(comm, monkeypatch, options | mask, sums) for _ in "12")
        second = all_that_leaves(comm, monkeypatch, other_options | mask, sums + own - others)
        assert len(first) > 100
        return differences(comm, first, again, second)

    assert not compared({"mask": S})
    assert compared({})


def test_a_key_goes_only_along_its_link_and_no_secret_goes_anywhere(comm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    held = {}

    def kept(local, keys, dim):
        held["links"] = local.agents[local.incoming.here], local.other_ends(local.incoming), keys
        held["sums"] = secrets.signed_sums(local, keys, dim)
        return held["sums"]

    monkeypatch.setattr(masking, "signed_sums", kept)
    found = all_that_leaves(comm, monkeypatch, problem("sensors", B + 0.3)[0] | {"mask": 1.0})
    owners = {}
    for here, there, keys in comm.allgather(held["links"]):
        for ends, key in zip(zip(here, there, strict=True), keys, strict=True):
            owners.setdefault(key.tobytes(), []).append(ends)
    assert len(owners) == 8
    assert all(len(x) == 2 and x[0] == x[1][::-1] for x in owners.values())
    outside = b"".join(np.asarray(x).tobytes() for x in found if np.asarray(x).dtype != object)
    private = [*owners, *(x.tobytes() for x in np.concatenate(comm.allgather(held["sums"])).flat)]
    assert not any(comm.allgather(any(x[:8] in outside for x in private)))
