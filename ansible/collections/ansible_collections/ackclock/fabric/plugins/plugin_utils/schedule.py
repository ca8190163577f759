"""When each part of a run happens. docs/fabric.md has the measurements behind the figures."""

import math
from dataclasses import dataclass

from ansible_collections.ackclock.fabric.plugins.plugin_utils.inventory import Options

LAUNCH_SECONDS = 1.0  # Starting an async job takes a fork this long,
LAUNCH_ROUND_TRIPS = 40  # and this many round trips, which are longer when the controller is busy,
LAUNCH_CPU_SECONDS = 0.3  # and the controller's CPUs this much.
RENEWAL_CPU_SECONDS = 0.25
USEFUL_CPUS = 3  # A third of the controller's work is in Ansible's main process.
CONNECT_SECONDS = 2.0
LINK_SECONDS = 10.0  # The default of device.link_timeout.
DEAD_HOST_SECONDS = 12.0  # How long SSH takes to give a host up.
# ackclock gives a dead peer up after 12 s, and a control message may wait behind a full queue.
GRACE_SECONDS = 45.0
MOST_ROUNDS = 30  # Each includes the next, and Ansible slows with the depth.
SHORTEST_ROUND = 5.0


@dataclass
class Capacity:
    """How fast the controller gets through the hosts."""

    hosts: int
    forks: int
    cpus: int
    round_trip: float  # Of a bare command.

    @property
    def batches(self) -> int:
        return math.ceil(self.hosts / self.forks)

    def launch_seconds(self) -> float:
        waiting = self.batches * (LAUNCH_SECONDS + LAUNCH_ROUND_TRIPS * self.round_trip)
        return waiting + self.hosts * LAUNCH_CPU_SECONDS / self.cpus

    def renewal_seconds(self) -> float:
        return self.batches * self.round_trip + self.hosts * RENEWAL_CPU_SECONDS / self.cpus


@dataclass
class Schedule:
    """Moments are by the controller's clock."""

    planned: float
    launched_by: float
    start: float
    data_ends: float
    deadline: float
    lease: float
    rounds: int

    @staticmethod
    def make(
        now: float, options: Options, capacity: Capacity, opening: float, skew: float
    ) -> "Schedule":
        """`opening` is the slowest device's time to open, and `skew` the worst clock's error."""
        launch = capacity.launch_seconds()
        start = now + (options.lead_time or launch + opening + CONNECT_SECONDS + skew)
        data_ends = start + options.omit + options.time
        # With a fork for each host, one task watches them all. Otherwise they take turns.
        rounds, unattended = 1, 0.0
        if capacity.batches > 1:
            renewal = capacity.renewal_seconds()
            turns = int((data_ends - now) / max(SHORTEST_ROUND, 2 * renewal))
            rounds = 1 + min(max(turns, 1), MOST_ROUNDS)
            # Dead hosts hold forks up. This allows for a quarter of all.
            held_up = (math.ceil(capacity.batches / 4) - 1) * DEAD_HOST_SECONDS
            unattended = (data_ends - now) / (rounds - 1) + 2 * renewal + held_up
        return Schedule(
            planned=now,
            launched_by=now + launch,
            start=start,
            data_ends=data_ends,
            deadline=data_ends + skew + GRACE_SECONDS,
            lease=options.lease or unattended + DEAD_HOST_SECONDS + 3,
            rounds=rounds,
        )

    def round_ends(self, number: int) -> float:
        """The last round begins when the data should end, and waits for each endpoint."""
        if number >= self.rounds - 1:
            return self.deadline + DEAD_HOST_SECONDS
        return self.planned + (self.data_ends - self.planned) * (number + 1) / (self.rounds - 1)
