"""Stops endpoints, and says how one ended."""

from __future__ import annotations

import contextlib
import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ansible.module_utils.basic import AnsibleModule
from ansible_collections.ackclock.fabric.plugins.module_utils import host

DOCUMENTATION = """
module: stop
short_description: Stops the endpoints that this collection started on a host, and no others
description: It waits for their end. Their results stay on the host.
author: The ackclock authors
options:
  run: {description: The name of a run. Empty is all of this user's runs, type: str, default: ""}
  folder: {description: One endpoint's folder instead. Its outcome is returned, type: str}
"""

PATIENCE_SECONDS = host.KILL_AFTER + 60  # It may have a service to start again.


def stop(folders: list[Path]) -> list[str]:
    """Returns those that were running."""
    running = []
    for folder in folders:
        with contextlib.suppress(FileNotFoundError):  # Its run has just ended.
            if host.in_use(folder):
                running.append(folder)
            (folder / host.STOP).touch()
    limit = time.monotonic() + PATIENCE_SECONDS
    for folder in running:
        with contextlib.suppress(FileNotFoundError):
            while host.in_use(folder):
                if time.monotonic() > limit:
                    raise host.HostError(f"the endpoint of {folder} does not end, despite SIGKILL")
                time.sleep(0.05)
    return [str(folder) for folder in running]


def documents(path: Path) -> Iterator[Any]:
    """Each whole document of -J. Only its last line is a brace alone."""
    lines = []
    with path.open(encoding="utf-8", errors="replace") as file:
        for line in file:
            lines.append(line)
            if line.rstrip() == "}":
                with contextlib.suppress(ValueError):
                    yield json.loads("".join(lines))
                lines.clear()


def read(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""


def outcome(folder: Path) -> dict[str, Any]:
    """Parsing here spreads the work over the hosts, and returns only what went wrong."""
    results = folder / host.RESULTS
    has_results = results.exists() and results.stat().st_size > 0
    peers = json.loads(read(folder / host.STARTED) or "{}").get("peers", [])
    errors = dict.fromkeys(peers, "it left no result")
    for document in documents(results) if has_results else ():
        peer = document.get("start", {}).get("connecting_to", {}).get("host")
        if peer in errors and "error" in document:
            errors[peer] = document["error"]
        else:
            errors.pop(peer, None)
    return {
        "ended": json.loads(read(folder / host.ENDED) or '{"reason": "vanished"}'),
        "has_results": has_results,
        "errors": errors,
        "log": read(folder / host.LOG)[-4000:],
    }


def main() -> None:
    module = AnsibleModule(argument_spec={"run": {"default": ""}, "folder": {}})
    run, folder = module.params["run"], module.params["folder"]
    try:
        if folder:
            module.exit_json(changed=bool(stop([Path(folder)])), **outcome(Path(folder)))
        every = host.runs_folder().glob("*")
        stopped = stop([one for one in every if run in ("", one.name.partition(".")[0])])
        module.exit_json(changed=bool(stopped), stopped=stopped)
    except (host.HostError, OSError, ValueError) as error:
        module.fail_json(msg=str(error))


if __name__ == "__main__":
    main()
