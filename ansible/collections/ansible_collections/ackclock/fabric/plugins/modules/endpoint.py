"""Runs one ackclock as an async job, for as long as the controller still wants it."""

from __future__ import annotations

import fcntl
import json
import os
import subprocess
import time
from pathlib import Path
from typing import Any, BinaryIO

from ansible.module_utils.basic import AnsibleModule
from ansible_collections.ackclock.fabric.plugins.module_utils import host

DOCUMENTATION = """
module: endpoint
short_description: Runs ackclock until it is done, is stopped, or its lease runs out
description: A step of the role ackclock.fabric.run, and not for use by itself.
author: The ackclock authors
options:
  folder: {description: The run's folder on this host, type: str, required: true}
  command: {description: The program and its arguments, type: list, elements: str, required: true}
  service: {description: As ackclock_service, type: str, required: true}
  peers: {description: The addresses that it sends to, type: list, elements: str, required: true}
  clients: {description: How many hosts send to it, type: int, required: true}
  launched_by: {description: When all have been started by this clock, type: float, required: true}
  data_ends: {description: When the data should end by this clock, type: float, required: true}
  deadline: {description: When it is ended in any case by this clock, type: float, required: true}
  lease: {description: Seconds that it runs without a renewal, type: float, required: true}
"""

POLL_SECONDS = 0.2


class Lease:
    """Goes by changes of the file's time, so that a step of the wall clock does no harm."""

    def __init__(self, path: Path, seconds: float, first_renewal_in: float) -> None:
        path.touch()
        self._path = path
        self._seconds = seconds
        self._seen = path.stat().st_mtime_ns
        self._expiry = time.monotonic() + max(first_renewal_in, 0) + seconds

    def expired(self) -> bool:
        try:
            touched = self._path.stat().st_mtime_ns
        except OSError:
            return True
        if touched != self._seen:
            self._seen = touched
            self._expiry = time.monotonic() + self._seconds
        return time.monotonic() > self._expiry


def watch(child: subprocess.Popen[bytes], output: BinaryIO, given: dict[str, Any]) -> str:
    """Returns when the program has ended or must be, and says why."""
    folder = Path(given["folder"])
    lease = Lease(folder / host.LEASE, given["lease"], given["launched_by"] - time.time())
    served = 0
    while child.poll() is None:
        if (folder / host.STOP).exists():
            return "stopped"
        expired = lease.expired()
        # A client ends by itself. A mere server is done when it has printed every test, and is not
        # at fault for one that never comes.
        if not given["peers"] and time.time() > given["data_ends"]:
            served += sum(line.rstrip() == b"}" for line in output)
            if served >= given["clients"] or expired:
                return "served"
        if expired:
            return "lease"
        time.sleep(POLL_SECONDS)
    return "exited"


def supervise(given: dict[str, Any], lock: int) -> dict[str, Any]:
    folder = Path(given["folder"])
    if (folder / host.STOP).exists():
        return {"reason": "stopped"}
    results = folder / host.RESULTS
    with (
        host.service_stopped(given["service"]),
        results.open("wb") as out,
        results.open("rb") as output,
        (folder / host.LOG).open("wb") as log,
        subprocess.Popen(
            host.bounded(given["deadline"] - time.time(), given["command"]),
            env=host.environment(),
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=log,
            pass_fds=[lock],
        ) as child,
    ):
        try:
            reason = watch(child, output, given)
        finally:
            child.terminate()
        return {"reason": reason, "status": child.wait()}


def async_watcher() -> tuple[int, str]:
    """Ansible's process that watches this job. It outlasts the job by up to 5 s."""
    pid = (host.process_identity(os.getppid()) or (0, ""))[0]
    return pid, (host.process_identity(pid) or (0, ""))[1]


def main() -> None:
    words = {"type": "list", "elements": "str", "required": True}
    seconds = {"type": "float", "required": True}
    module = AnsibleModule(
        argument_spec={
            "folder": {"required": True},
            "command": words,
            "service": {"required": True},
            "peers": words,
            "clients": {"type": "int", "required": True},
            "launched_by": seconds,
            "data_ends": seconds,
            "deadline": seconds,
            "lease": seconds,
        }
    )
    given = module.params
    folder = Path(given["folder"])
    lock = os.open(folder, os.O_RDONLY)
    fcntl.flock(lock, fcntl.LOCK_EX)
    started = {"watcher": async_watcher(), "peers": given["peers"], "command": given["command"]}
    (folder / host.STARTED).write_text(json.dumps(started))
    try:
        ended = supervise(given, lock)
    except (host.HostError, OSError) as error:
        ended = {"reason": "error", "error": str(error)}
    (folder / host.ENDED).write_text(json.dumps(ended))
    module.exit_json(changed=True, **ended)


if __name__ == "__main__":
    main()
