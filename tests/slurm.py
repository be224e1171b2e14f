"""A Slurm of one node on the loopback interface, with its own key, ports and folders."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

SEARCHED = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "scancel", "scontrol", "sinfo", "squeue")
# The node claims more than the machine has, so that all tasks of an array run at once.
CONFIG = """
ClusterName=mcstudy
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
MailProg={true}
MpiDefault=none
ProctrackType=proctrack/pgid
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=16 RealMemory=64000
PartitionName=test Nodes=node Default=YES MaxTime=UNLIMITED State=UP
"""


class Slurm:
    def __init__(self, home):
        # Nothing may lead the commands to a real cluster that this machine belongs to.
        own = {
            k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "SBATCH", "SQUEUE"))
        }
        self.environment = own | {"SLURM_CONF": str(home / "slurm.conf"), "PATH": SEARCHED}

    def shell(self, script, check=True):
        done = subprocess.run(
            ["bash", "-ec", script],
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert not (check and done.returncode), done.stderr
        return done.stdout.strip()

    def wait(self, condition, seconds=600):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, self.shell("squeue --states=all", check=False)
            time.sleep(0.5)

    def drain(self):
        self.wait(lambda: not self.shell("squeue --noheader"))

    def states(self, job):
        """By the task's number."""
        listed = self.shell(f"squeue --noheader --array --states=all --jobs={job} --format='%K %T'")
        return {int(task): state for task, state in map(str.split, listed.splitlines())}


def free_ports():
    with socket.socket() as first, socket.socket() as second:
        for one in (first, second):
            one.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


def require_slurm():
    if missing := [name for name in PROGRAMS if not shutil.which(name, path=SEARCHED)]:
        pytest.skip(
            f"{', '.join(missing)} not found; on Debian: apt-get install slurmctld slurmd munge"
        )
    with suppress(OSError):
        if socket.gethostbyname(socket.gethostname()) == "127.0.0.1":
            return
    pytest.skip("Slurm listens on the address of the machine's name, which is not 127.0.0.1")


@contextmanager
def running_slurm():
    """Skips the test, with the daemons' own words, if they cannot start."""
    require_slurm()
    with ExitStack() as stack:
        # Not pytest's folder: a socket's path must be short, and munge wants it open to all.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        home.chmod(0o755)
        for name in ("state", "spool"):
            (home / name).mkdir()
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(os.urandom(128))
        host, user = socket.gethostname().partition(".")[0], getpass.getuser()
        (home / "slurm.conf").write_text(
            CONFIG.format(
                host=host, ports=free_ports(), user=user, home=home, true=shutil.which("true")
            )
        )
        slurm, daemons = Slurm(home), []
        log = stack.enter_context((home / "log").open("a"))

        def start(*command, until):
            options = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            daemons.append(subprocess.Popen(command, env=slurm.environment, **options))
            stack.callback(stop, daemons[-1])
            deadline = time.monotonic() + 60
            while not until():
                if time.monotonic() > deadline or any(d.poll() is not None for d in daemons):
                    pytest.skip(
                        f"{command[0]} did not start:\n{(home / 'log').read_text()[-1500:]}"
                    )
                time.sleep(0.2)

        files = [f"--{name}-file={home}/munge.{name}" for name in ("key", "pid", "seed")]
        listening = home / "munge.socket"
        munge = ["--foreground", "--origin=127.0.0.1", f"--socket={listening}", *files]
        start("munged", *munge, until=listening.exists)
        start("slurmctld", "-D", until=lambda: "UP" in slurm.shell("scontrol ping", check=False))
        is_idle = "sinfo --noheader --states=idle --responding --format=%N"
        start("slurmd", "-D", "-N", "node", until=lambda: slurm.shell(is_idle, check=False))
        try:
            yield slurm
        finally:
            slurm.shell("scancel --partition=test")
            slurm.drain()


def stop(daemon):
    daemon.terminate()
    try:
        daemon.wait(30)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.wait()
