"""Lets one job at a time write a folder, without the file locks that many NFS mounts lack."""

import json
import os
import secrets
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from dsmd_mpi.core.errors import InputError, RunError
from dsmd_mpi.runtime import launcher
from dsmd_mpi.store.atomic import afresh

#: Many beats fit into a lease, so that a slow disk loses no lock.
HEARTBEAT_SECONDS = 1.0
#: How long an owner on another host must stay silent to count as dead.
LEASE_SECONDS = 15.0


def _process_space() -> str:
    """Equal for two processes only if each can look the other up by its id."""
    parts = [launcher.host()]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        parts.append(os.readlink("/proc/self/ns/pid"))
    return " ".join(parts)


def _birth(pid: int) -> int | None:
    """When a process started, in ticks since boot. psutil's time moves when the clock is set."""
    with suppress(OSError):
        return int(Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[19])
    return None


class Lock:
    """A file that is created exclusively, names its owner, and is rewritten as a heartbeat."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / ".lock"
        self._owner = {
            "token": secrets.token_hex(8),
            "host": launcher.host(),
            "space": _process_space(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "birth": _birth(os.getpid()),
            "job": os.environ.get("SLURM_JOB_ID"),
            "restarts": os.environ.get("SLURM_RESTART_COUNT"),
        }
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def acquire(self) -> None:
        while True:
            try:
                self._stream = self._path.open("xb", buffering=0)
                break
            except FileExistsError:
                self._clear_if_dead()
        try:
            self._write(0)
        except OSError:
            self._stream.close()
            self._path.unlink()
            raise
        self._heart.start()

    def _read(self) -> dict:
        try:
            return dict(json.loads(afresh(self._path.read_bytes)))
        except (FileNotFoundError, ValueError, TypeError):
            return {}

    def _clear_if_dead(self) -> None:
        other = self._read()
        if self._is_alive(other) or self._read() != other:
            if other := self._read():
                raise InputError(
                    f"another job is writing to {self._path.parent} (process {other.get('pid')} "
                    f"on {other.get('host')}). Wait for it, or choose another --output"
                )
            return
        self._path.unlink(missing_ok=True)

    def _is_alive(self, other: dict) -> bool:
        own = self._owner
        if other.get("space") == own["space"]:
            try:
                process = psutil.Process(other["pid"])
                if process.status() == psutil.STATUS_ZOMBIE:
                    return False
                if other.get("birth") is not None:
                    return _birth(other["pid"]) in (other["birth"], None)
                if abs(process.create_time() - other["started"]) < 2:
                    return True
                # Its id is in use again, or the clock was set: the heartbeat tells which.
            except psutil.NoSuchProcess:
                return False
        if own["job"] and other.get("job") == own["job"] and other["restarts"] != own["restarts"]:
            return False  # this very job, before Slurm requeued it
        # An empty lock belongs to a job that is just starting, or that died just then.
        deadline = time.monotonic() + (LEASE_SECONDS if other else 2 * HEARTBEAT_SECONDS)
        while time.monotonic() < deadline:
            time.sleep(0.1)
            if self._read() != other:
                return True
        return False

    def _write(self, beat: int) -> None:
        os.pwrite(self._stream.fileno(), json.dumps(self._owner | {"beat": beat}).encode(), 0)

    def _beat(self) -> None:
        beat = 0
        while not self._released.wait(HEARTBEAT_SECONDS):
            beat += 1
            with suppress(OSError):
                self._write(beat)
                os.fsync(self._stream.fileno())

    def _is_mine(self) -> bool:
        # Looking for the token alone is safe against a heartbeat that is half written.
        with suppress(FileNotFoundError):
            return str(self._owner["token"]).encode() in afresh(self._path.read_bytes)
        return False

    def verify(self) -> None:
        """A job that was taken for dead must not write over its successor."""
        if not self._is_mine():
            raise RunError(f"{self._path.parent} was removed, or another job has taken it over")

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        self._stream.close()
        with suppress(OSError):
            if self._is_mine():
                self._path.unlink()
