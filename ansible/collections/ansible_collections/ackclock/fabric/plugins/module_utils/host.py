"""What the modules share: a run's folder on a host, the program, and the packaged service.

The files of that folder are all that the controller and an endpoint know of each other. Nothing is
signalled by a stored process id, which another process might have by then.
"""

from __future__ import annotations

import contextlib
import fcntl
import os
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

RESULTS = "results.json"  # The program's standard output.
LOG = "log"  # Its standard error.
STARTED = "started"  # Made once the folder is locked. The lock lasts as long as the program.
ENDED = "ended"  # Says how it ended.
LEASE = "lease"  # The controller touches it to keep the program running,
STOP = "stop"  # and makes this one to end it.

SERVICE = "ackclock.service"
KILL_AFTER = 5  # Seconds from SIGTERM to SIGKILL.


class HostError(Exception):
    pass


def runs_folder() -> Path:
    return Path.home() / ".ansible" / "ackclock"


def in_use(folder: Path) -> bool:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        return False
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)


def environment() -> dict[str, str]:
    """The inventory alone configures a run, whatever a host's defaults.toml says."""
    return {**os.environ, "ACKCLOCK_DEFAULTS_PATH": "", "ACKCLOCK_CONFIG": ""}


def bounded(seconds: float, command: list[str]) -> list[str]:
    """A command that ends after that time, or with its parent, whatever else happens."""
    timeout = ["timeout", "--foreground", f"--kill-after={KILL_AFTER}", f"{max(seconds, 1):.1f}"]
    return ["setpriv", "--pdeathsig=TERM", "--", *timeout, *command]


def run(command: list[str], seconds: float = 60) -> subprocess.CompletedProcess[str]:
    # Not AnsibleModule.run_command(), which would expand $NAME and ~ in the arguments.
    return subprocess.run(
        bounded(seconds, command),
        env=environment(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )


def find_program(name: str) -> str:
    found = shutil.which(name)
    if found is None:
        raise HostError(f"there is no program {name!r}")
    path = os.path.abspath(found)
    usage = run([path, "--help"])
    if usage.returncode != 0:
        raise HostError(f"{path} does not run: {last_line(usage.stderr)}")
    if "--start-at" not in usage.stdout:
        raise HostError(f"{path} has no --start-at, which came with ackclock 1.1")
    return path


def last_line(text: str) -> str:
    return text.strip().rpartition("\n")[2][:1000]


@contextlib.contextmanager
def service_stopped(policy: str) -> Iterator[None]:
    """Deals with the packaged server, which would hold the NIC, as ackclock_service says."""
    if policy == "ignore" or run(["systemctl", "is-active", SERVICE]).returncode != 0:
        yield
        return
    if policy == "refuse":
        raise HostError(
            f"{SERVICE} is running, and may own the NIC; set ackclock_service to stop, or to "
            "ignore if it uses another"
        )
    systemctl("stop")
    try:
        yield
    finally:
        systemctl("start")


def systemctl(verb: str) -> None:
    answer = run(["systemctl", verb, SERVICE])
    if answer.returncode != 0:
        raise HostError(f"cannot {verb} {SERVICE}: {last_line(answer.stderr)}")


def process_identity(pid: int) -> tuple[int, str] | None:
    """The parent and the start time of a process that still runs. See proc(5)."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return None if fields[0] == "Z" else (int(fields[1]), fields[19])
