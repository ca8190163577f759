"""A run's folder on the controller, and the plan in it.

The steps share the plan through a file. As a variable, Ansible would copy and template all of it
for each host, in a time that grows with the square of their number.
"""

import json
import os
import secrets
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ansible_collections.ackclock.fabric.plugins.plugin_utils.inventory import Host, Options
from ansible_collections.ackclock.fabric.plugins.plugin_utils.patterns import MOST_CLIENTS, Pattern
from ansible_collections.ackclock.fabric.plugins.plugin_utils.schedule import Schedule

PLAN = "plan.json"
SUMMARY = "summary.json"
MERGED = "merged.json"
REPORT = "report.html"
JUNIT = "junit.xml"
RESULTS = "hosts"


def make_folder(options: Options) -> Path:
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    folder = Path(options.results, f"{stamp}-{options.pattern}-{secrets.token_hex(3)}")
    folder.mkdir(parents=True)
    (folder / RESULTS).mkdir()
    link = folder / "latest"
    link.symlink_to(folder.name)
    link.replace(folder.parent / link.name)
    return folder


def write_json(path: Path, value: object) -> None:
    draft = path.with_suffix(".part")
    draft.write_text(json.dumps(value, indent=2) + "\n")
    os.replace(draft, path)


@dataclass
class Clock:
    """What was measured of a host's clock, and what is done about it. All are in seconds."""

    ahead_of_controller: float
    offset: float  # From the reference.
    uncertainty: float
    correction: float = 0  # Its --clock-offset.


@dataclass
class Plan:
    options: Options
    hosts: dict[str, Host]
    # The rest is known once the hosts are prepared.
    ready: list[str] = field(default_factory=list)
    refused: dict[str, str] = field(default_factory=dict)  # For their clocks.
    clocks: dict[str, Clock] = field(default_factory=dict)
    reference: float = 0  # How far the run's clock is ahead of the controller's.
    schedule: Schedule | None = None

    def save(self, folder: Path) -> None:
        write_json(folder / PLAN, asdict(self))

    @staticmethod
    def load(folder: Path) -> "Plan":
        plan = Plan(**json.loads((folder / PLAN).read_text()))
        stored: Any = plan
        plan.options = Options(**stored.options)
        plan.hosts = {name: Host(**host) for name, host in stored.hosts.items()}
        plan.clocks = {name: Clock(**clock) for name, clock in stored.clocks.items()}
        plan.schedule = stored.schedule and Schedule(**stored.schedule)
        return plan

    def pattern(self) -> Pattern:
        return Pattern(self.options, list(self.hosts), self.ready)

    def arguments(self, name: str, peers: list[str], clients: list[str]) -> list[str]:
        """For the one process of a host, which sends to `peers` and serves `clients`."""
        assert self.schedule is not None
        words = ["--json", f"--interval={self.options.interval:.3f}"]
        if peers:
            words += [f"--client={','.join(peers)}", *self.options.client_arguments()]
            words.append(f"--start-at={self.schedule.start + self.reference:.3f}")
        if clients:
            words.append("--serve" if peers else "--server")
            # There is room for a client that connects again before its first try is forgotten.
            most = min(max(2 * len(clients), 64), MOST_CLIENTS)
            streams = min(max(2 * len(clients) * self.options.streams, 100_000), 4_000_000)
            words += [f"--set=server.max_clients={most}", f"--set=server.max_streams={streams}"]
            # No firewall protects the server. Linux takes no argument over 128 KiB.
            allowed = ",".join(clients)
            if len(allowed) < 100_000:
                words.append(f"--set=server.allow={allowed}")
        if len(self.ready) > 1000:
            words.append(f"--set=host.max_neighbours={2 * len(self.ready)}")
        if correction := self.clocks[name].correction:
            words.append(f"--clock-offset={correction * 1e3:.3f}ms")
        # The host's own settings come last, and so win.
        return words + self.hosts[name].endpoint_arguments(self.options.port)
