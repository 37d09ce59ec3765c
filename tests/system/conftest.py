"""A small private network, and a Slurm on it. Start these tests with scripts/system-test.sh."""

import os
import shlex
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from helpers import run, started, succeed, wait_until

HOSTS = {"head": "10.77.0.1", "node1": "10.77.0.11", "node2": "10.77.0.12", "node3": "10.77.0.13"}
SLURM = """
ClusterName=test
SlurmctldHost=head
SlurmUser=root
AuthInfo=cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MailProg=/bin/true
ReturnToService=2
NodeName=head CPUs=40 RealMemory=4000
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
PartitionName=all Nodes=head Default=YES State=UP PriorityTier=1 GraceTime=30
PartitionName=urgent Nodes=head State=UP PriorityTier=2
"""


def shell(*lines):
    for line in lines:
        succeed(shlex.split(line))


@pytest.fixture(scope="session", autouse=True)
def network(tmp_path_factory):
    """The head and three nodes on one bridge. Gives a stand-in for ssh."""
    if not os.environ.get("DSMD_IN_NAMESPACES"):
        pytest.exit("these tests change the network: run scripts/system-test.sh")
    folder = tmp_path_factory.mktemp("network")
    names = "".join(f"{address} {name}\n" for name, address in HOSTS.items())
    (folder / "hosts").write_text(f"127.0.0.1 localhost\n{names}")
    shell(
        "mount -t tmpfs tmpfs /run",
        f"mount --bind {folder}/hosts /etc/hosts",
        "hostname head",
        "ip link set lo up",
        "ip link add switch type bridge",
        f"ip address add {HOSTS['head']}/24 dev switch",
        "ip link set switch up",
    )
    for name in list(HOSTS)[1:]:
        shell(
            f"ip netns add {name}",
            f"ip link add {name} type veth peer name eth0 netns {name}",
            f"ip link set {name} master switch up",
            f"ip -n {name} address add {HOSTS[name]}/24 dev eth0",
            f"ip -n {name} link set eth0 up",
            f"ip -n {name} link set lo up",
        )
    ssh = folder / "enter"
    ssh.write_text(
        '#!/bin/sh\nwhile [ "${1#-}" != "$1" ]; do shift; done\nhost=$1; shift\n'
        'exec ip netns exec "$host" unshare --uts --ipc sh -c '
        '"hostname $host; mount -t tmpfs tmpfs /dev/shm; $*"\n'
    )
    ssh.chmod(0o755)
    return ssh


@pytest.fixture(scope="session")
def slurm(tmp_path_factory):
    """Gives the environment in which Slurm's commands reach it."""
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "slurm.conf").write_text(SLURM.format(folder=folder))
    for name in "state", "spool", "/run/munge":
        (folder / name).mkdir()
    env = {"SLURM_CONF": str(folder / "slurm.conf")}
    shell(f"/usr/sbin/mungekey --create --keyfile {folder}/key")
    munge = f"munged --foreground --force --key-file {folder}/key --seed-file {folder}/seed"
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with ExitStack() as daemons:
        for line in munge, "slurmctld -D", "slurmd -D":
            daemons.enter_context(started(shlex.split(f"/usr/sbin/{line}"), env, **silent))
            wait_until(Path("/run/munge/munge.socket.2").exists)
        wait_until(lambda: "idle\n" in run(["sinfo", "-ho", "%T"], env=env).stdout, pause=0.5)
        yield env
