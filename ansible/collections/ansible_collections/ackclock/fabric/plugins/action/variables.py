"""Reads a host's variables, once. A registered result is never templated again."""

import difflib
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ansible.module_utils.common.arg_spec import ArgumentSpecValidator
from ansible.module_utils.common.yaml import yaml_load
from ansible_collections.ackclock.fabric.plugins.plugin_utils import action, inventory, run

SPECS = Path(__file__).parents[2] / "roles/run/meta/argument_specs.yml"
# Without these, a host that loses power holds up the play for as long as TCP keeps trying.
KEEPALIVES = "-o ServerAliveInterval=3 -o ServerAliveCountMax=3"
MAY_BE_EMPTY = ("ackclock_device", "ackclock_gateway", "ackclock_deb")


def refuse_misspellings(names: list[str], known: list[str]) -> None:
    """Other names with the prefix may be the user's own."""
    prefix = "ackclock_"
    endings = [name.removeprefix(prefix) for name in known]
    for name in names:
        if name.startswith(prefix) and name not in known:
            for near in difflib.get_close_matches(name.removeprefix(prefix), endings, 1, 0.83):
                raise inventory.InventoryError(f"there is no {name}; is it {prefix}{near}?")


class ActionModule(action.Step):
    def ssh_extra_args(self) -> str:
        """The user's own come first, and so win."""
        is_ssh = self._connection.transport == "ssh"
        own = self._connection.get_option("ssh_extra_args") if is_ssh else None
        return f"{own or ''} {KEEPALIVES}"

    def perform(self, variables: action.Variables) -> dict[str, Any]:
        spec = yaml_load(SPECS.read_text())["argument_specs"]["main"]["options"]
        refuse_misspellings(list(variables), list(spec))
        given = {name: self._templar.template(variables[name]) for name in spec}
        if isinstance(given["ackclock_device"], float):
            raise inventory.InventoryError("YAML read ackclock_device as a number; quote it")
        for name in MAY_BE_EMPTY:
            given[name] = given[name] or ""
        # The role's own validation checks the types, but converts nothing.
        checked = ArgumentSpecValidator(spec).validate(given)
        if checked.error_messages:
            raise inventory.InventoryError("; ".join(checked.error_messages))
        host = inventory.Host.read(checked.validated_parameters)
        options = inventory.Options.read(checked.validated_parameters)
        return {
            "host": asdict(host),
            "options": asdict(options),
            "check_arguments": host.check_arguments(),
            "server_arguments": host.endpoint_arguments(options.port),
            "ssh_extra_args": self.ssh_extra_args(),
            "file": f"{run.RESULTS}/{inventory.file_name(variables['inventory_hostname'])}.json",
        }
