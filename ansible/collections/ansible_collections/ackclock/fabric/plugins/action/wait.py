"""Renews an endpoint's lease until it ends, or until this round is over.

Ansible runs no task after an interrupt. So this one, if it is running then, stops its own host's
endpoint at once. Other endpoints end when their leases run out.
"""

import contextlib
import os
import shlex
import signal
import time
from typing import Any

from ansible.errors import AnsibleError
from ansible_collections.ackclock.fabric.plugins.module_utils import host
from ansible_collections.ackclock.fabric.plugins.plugin_utils import action, outcome, run

RENEW_SECONDS = 1.0
SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Interrupts:
    """Notes a signal, or that ansible-playbook is gone, which is all that SIGKILL leaves."""

    def __enter__(self) -> "Interrupts":
        self._signalled = False
        self._parent = os.getppid()
        self._handlers = {number: signal.signal(number, self._note) for number in SIGNALS}
        if self._handlers[signal.SIGHUP] == signal.SIG_IGN:  # Under nohup.
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def _note(self, *_: object) -> None:
        self._signalled = True

    def within(self, seconds: float) -> bool:
        limit = time.monotonic() + seconds
        while not self._signalled and os.getppid() == self._parent:
            if time.monotonic() >= limit:
                return False
            time.sleep(0.05)
        return True


class ActionModule(action.Step):
    def ask(self, folder: str, command: str) -> str | None:
        """Runs a line in the run's folder on the host. None is for a host that did not answer."""
        with contextlib.suppress(AnsibleError):
            return self.bare_command(f"cd {shlex.quote(folder)} && {command}", become=True)
        return None

    def renew(self, folder: str) -> str | None:
        ended = f"test -e {host.STARTED} && flock --shared --nonblock . true"
        return self.ask(folder, f"touch {host.LEASE} && if {ended}; then echo is-over; fi")

    def perform(self, variables: action.Variables) -> dict[str, Any]:
        schedule = run.Plan.load(self.folder).schedule
        assert schedule is not None
        folder = outcome.step_result(variables, "connect")["folder"]
        number, heard, over = 0, time.time(), False
        if (before := outcome.step_result(variables, "wait")).get("folder") == folder:
            number, heard = before["round"] + 1, before["heard"]

        with Interrupts() as interrupted:
            while not over:
                answer = self.renew(folder)
                now = time.time()
                if answer is not None:
                    heard, over = now, "is-over" in answer
                else:  # The next task tries once more, and reports a host that is really lost.
                    over = now > min(heard + schedule.lease, schedule.data_ends)
                left = 0 if over else schedule.round_ends(number) - now
                if interrupted.within(min(left, RENEW_SECONDS)):
                    self.ask(folder, f"touch {host.STOP}")
                    os._exit(1)  # Nobody is left to take a result.
                if left <= RENEW_SECONDS:
                    break
        over = over or number + 1 >= schedule.rounds
        return {"folder": folder, "round": number, "heard": heard, "over": over}
