"""A real one-node SLURM on loopback, run from a temporary folder."""

import contextlib
import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.commands import wait_for

DAEMONS = ("munged", "slurmctld", "slurmd")


def need(*programs):
    """Skip without these programs, except in CI, which installs them."""
    if missing := [name for name in programs if not shutil.which(name)]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"not installed: {missing}")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def slurm():
    """Yield the environment in which SLURM's commands reach it."""
    need(*DAEMONS, "sbatch")
    if os.geteuid():
        pytest.skip("slurmd must run as root")
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        folder, host = Path(name), socket.gethostname().partition(".")[0]
        folder.chmod(0o755)
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        (folder / "slurm.conf").write_text(f"""
            ClusterName=glopsi
            SlurmctldHost={host}(127.0.0.1)
            SlurmctldPort={free_port()}
            SlurmdPort={free_port()}
            SlurmUser={getpass.getuser()}
            AuthInfo=socket={folder}/munge
            StateSaveLocation={folder}/state
            SlurmdSpoolDir={folder}/spool
            SlurmctldPidFile={folder}/slurmctld.pid
            SlurmdPidFile={folder}/slurmd.pid
            ProctrackType=proctrack/linuxproc
            TaskPlugin=task/none
            MpiDefault=none
            MailProg=/bin/true
            SelectType=select/cons_tres
            SelectTypeParameters=CR_CPU
            SchedulerParameters=batch_sched_delay=0
            SlurmdParameters=config_overrides
            CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
            KillWait=1
            NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=64000
            PartitionName=short Nodes=ALL Default=YES State=UP
        """)
        environment = os.environ | {"SLURM_CONF": str(folder / "slurm.conf")}

        def start(*arguments):
            log = stack.enter_context((folder / f"{arguments[0]}.log").open("w"))
            daemon = subprocess.Popen(arguments, env=environment, stdout=log, stderr=log)
            stack.callback(daemon.wait, 30)
            stack.callback(daemon.kill)

        files = [f"--{flag}={folder}/{flag}" for flag in ("pid-file", "seed-file")]
        start("munged", "-Ff", f"--socket={folder}/munge", f"--key-file={folder}/key", *files)
        wait_for((folder / "munge").exists, "munge", 30)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", host)
        wait_for(lambda: ask(environment, "sinfo", "-ho", "%T") == ["idle"], "SLURM", 60)
        try:
            yield environment
        finally:
            ask(environment, "scancel", "--me")
            wait_for(lambda: not ask(environment, "squeue", "-h"), "jobs to end", 60)


def ask(environment, *arguments):
    return subprocess.run(arguments, env=environment, capture_output=True, text=True).stdout.split()
