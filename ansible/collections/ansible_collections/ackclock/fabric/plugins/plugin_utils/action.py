"""What the action plugins share."""

import subprocess
from pathlib import Path
from typing import Any, TextIO

from ansible.errors import AnsibleConnectionFailure
from ansible.plugins.action import ActionBase
from ansible_collections.ackclock.fabric.plugins.module_utils import host
from ansible_collections.ackclock.fabric.plugins.plugin_utils.inventory import (
    InventoryError,
    Options,
)

Variables = dict[str, Any]


class Step(ActionBase):  # type: ignore[misc]
    """One task of the role."""

    def perform(self, variables: Variables) -> dict[str, Any]:
        raise NotImplementedError

    def run(self, tmp: None = None, task_vars: Variables | None = None) -> dict[str, Any]:
        super().run(tmp, task_vars)
        try:
            return {"changed": False, **self.perform(task_vars or {})}
        except (InventoryError, host.HostError, OSError) as error:
            return {"failed": True, "msg": str(error)}

    @property
    def folder(self) -> Path:
        return Path(self._task.args["folder"])

    def bare_command(self, command: str, become: bool) -> str:
        """Runs a line in the host's shell with one round trip, where a module would load Python."""
        answer = self._low_level_execute_command(command, sudoable=become)
        if answer["rc"] != 0:
            raise AnsibleConnectionFailure(f"{command}: {host.last_line(answer['stderr'])}")
        return str(answer["stdout"])


class ControllerStep(Step):
    """One that makes no connection."""

    _requires_connection = False


def controller_program(options: Options) -> str:
    try:
        return host.find_program(options.controller_program)
    except host.HostError as error:
        raise InventoryError(
            f"the controller needs ackclock to merge the results, and {error}; install it there, "
            "or set ackclock_controller_program"
        ) from error


def run_on_controller(
    command: list[str], cwd: Path | None = None, stdout: TextIO | int = subprocess.DEVNULL
) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command,
        env=host.environment(),
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        stdout=stdout,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
    )
