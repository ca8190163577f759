"""Makes and removes a run's folder on a host."""

from __future__ import annotations

import contextlib
import json
import shutil
import tempfile
import time
from pathlib import Path

from ansible.module_utils.basic import AnsibleModule
from ansible_collections.ackclock.fabric.plugins.module_utils import host

DOCUMENTATION = """
module: workspace
short_description: Makes and removes a run's private folder on a host
description: A step of the role ackclock.fabric.run, and not for use by itself.
author: The ackclock authors
options:
  state: {description: Which to do, type: str, choices: [present, absent], default: present}
  run: {description: The name of the run to make it for, type: str}
  program: {description: The program to look for meanwhile, type: str}
  folder: {description: The folder to remove, type: str}
"""

KEEP_SECONDS = 7 * 24 * 3600  # For the folders that interrupted runs leave.
WATCHER_SECONDS = 7  # Ansible's watcher of an async job looks every 5 s whether it has ended.


def make(run: str) -> Path:
    runs = host.runs_folder()
    runs.mkdir(mode=0o700, parents=True, exist_ok=True)
    for old in runs.iterdir():
        with contextlib.suppress(OSError):  # Another run may be removing it.
            if time.time() - old.stat().st_mtime > KEEP_SECONDS and not host.in_use(old):
                shutil.rmtree(old)
    return Path(tempfile.mkdtemp(prefix=f"{run}.", dir=runs))


def has_program(name: str) -> bool:
    try:
        host.find_program(name)
    except host.HostError:
        return False
    return True


def remove(folder: Path) -> None:
    if folder.parent != host.runs_folder():
        raise host.HostError(f"{folder} is not the folder of a run")
    (folder / host.STOP).touch()  # A start that seemed to fail may have worked.
    with contextlib.suppress(FileNotFoundError, ValueError):
        watcher, since = json.loads((folder / host.STARTED).read_text())["watcher"]
        limit = time.monotonic() + WATCHER_SECONDS
        while (now := host.process_identity(watcher)) and now[1] == since:
            if time.monotonic() > limit:
                break
            time.sleep(0.05)
    shutil.rmtree(folder)


def main() -> None:
    module = AnsibleModule(
        argument_spec={
            "state": {"choices": ["present", "absent"], "default": "present"},
            "run": {},
            "program": {},
            "folder": {},
        },
        required_if=[("state", "present", ("run", "program")), ("state", "absent", ("folder",))],
    )
    given = module.params
    try:
        if given["state"] == "absent":
            remove(Path(given["folder"]))
            module.exit_json(changed=True)
        folder = make(given["run"])
        module.exit_json(
            changed=True, folder=str(folder), has_program=has_program(given["program"])
        )
    except (host.HostError, OSError) as error:
        module.fail_json(msg=str(error))


if __name__ == "__main__":
    main()
