"""Finds out whether a host can take part, while the pattern can still do without it."""

from __future__ import annotations

import json
import time
from typing import Any

from ansible.module_utils.basic import AnsibleModule
from ansible_collections.ackclock.fabric.plugins.module_utils import host

DOCUMENTATION = """
module: check
short_description: Runs ackclock check, and then a server for a moment
description: A step of the role ackclock.fabric.run, and not for use by itself.
author: The ackclock authors
options:
  program: {description: The program's name or path, type: str, required: true}
  check_arguments: {description: Those of check, type: list, elements: str, required: true}
  server_arguments: {description: Those of the server, type: list, elements: str, required: true}
  service: {description: As ackclock_service, type: str, required: true}
"""


def ask(command: list[str], what: str) -> Any:
    """The JSON that a command prints, if any. A failure raises its error."""
    answer = host.run(command)
    try:
        document = json.loads(answer.stdout)
    except ValueError:
        document = {}
    if answer.returncode != 0:
        reason = document.get("error") or host.last_line(answer.stderr)
        raise host.HostError(f"{what}: {reason or f'status {answer.returncode}'}")
    return document


def examine(given: dict[str, Any]) -> dict[str, Any]:
    try:
        program = host.find_program(given["program"])
    except host.HostError as error:
        raise host.HostError(f"{error}; set ackclock_deb, or ackclock_program") from error
    with host.service_stopped(given["service"]):
        findings = []
        # With no device, `check` speaks of the NICs that could be taken, which is beside the point.
        report = ask([program, "check", "--json", *given["check_arguments"]], "ackclock check")
        if "--dev=" not in given["check_arguments"]:
            findings = [item["text"] for item in report["checks"] if item["status"] != "ok"]
        # Only a real start shows a port or an address that is taken, or a setting that is wrong.
        began = time.monotonic()
        trial = ["--server", "--one-off", "--idle-timeout=0.2", "--json"]
        ask([program, *trial, *given["server_arguments"]], "a server does not start")
        return {"program": program, "findings": findings, "open_seconds": time.monotonic() - began}


def main() -> None:
    words = {"type": "list", "elements": "str", "required": True}
    module = AnsibleModule(
        argument_spec={
            "program": {"required": True},
            "check_arguments": words,
            "server_arguments": words,
            "service": {"required": True},
        }
    )
    try:
        found = examine(module.params)
    except (host.HostError, OSError) as error:
        module.fail_json(msg=str(error))
    for finding in found["findings"]:
        module.warn(f"ackclock check: {finding}")
    module.exit_json(changed=False, **found)


if __name__ == "__main__":
    main()
