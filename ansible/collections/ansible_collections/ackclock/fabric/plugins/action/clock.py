"""Measures how far a host's clock is from the controller's."""

import re
import statistics
import time
from typing import Any

from ansible_collections.ackclock.fabric.plugins.module_utils.host import HostError
from ansible_collections.ackclock.fabric.plugins.plugin_utils import action, clocks

FEWEST_TRIPS = 3
MOST_TRIPS = 8
SECONDS = 2  # A slow connection gets no more trips after this long.


class ActionModule(action.Step):
    def round_trip(self) -> tuple[float, float, float]:
        asked = time.time()
        answer = self.bare_command("date +clock=%s.%N", become=False)
        arrived = time.time()
        if (found := re.search(r"clock=(\d+\.\d{9})", answer)) is None:
            raise HostError(f"date(1) gave no time with nanoseconds: {answer[:100]!r}")
        return asked, float(found[1]), arrived

    def perform(self, variables: action.Variables) -> dict[str, Any]:
        limit = time.monotonic() + SECONDS
        trips = [self.round_trip() for _ in range(FEWEST_TRIPS)]
        while len(trips) < MOST_TRIPS and time.monotonic() < limit:
            trips.append(self.round_trip())
        offset = clocks.from_round_trips(trips)
        return {
            "offset": offset.seconds,
            "uncertainty": offset.uncertainty,
            "round_trip": statistics.median(arrived - asked for asked, _, arrived in trips),
        }
