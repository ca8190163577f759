"""--start-at in real time, checked against captures that the kernel stamps.

No data may come before the time, on any machine. But a busy one can hold any process up for over
20 ms, so that bound grows if a witness process was itself held up for 5 ms at the same moment.
"""

import datetime
import json
import os
import signal
import sys
import time

import pytest
from scapy.layers.inet import IP
from scapy.utils import rdpcap

from test_addressing import switched
from test_iperf3 import IPERF3, documents

BOUND = 0.020
SLOW = ["-t", 1, "-b", "2M", "-J"]
# Prints the longest that it was kept from its CPU, from just before a time until just after it.
WITNESS = """
import os, sys, time
start = float(sys.argv[1])
os.sched_setaffinity(0, {int(sys.argv[2])})
time.sleep(max(start - 0.03 - time.time(), 0))
last, longest = start - 0.03, 0
while last < start + 0.05:
    time.sleep(0.001)
    now = time.time()
    last, longest = now, max(longest, now - last)
print(longest)
"""


def soon(seconds):
    return round(time.time() + seconds, 3)


def began(result):
    stamp = result["start"]["timestamp"]
    assert stamp["timesecs"] == stamp["timemillisecs"] // 1000
    return stamp["timemillisecs"] / 1000


def rate(result):
    return result["end"]["sum_received"]["bits_per_second"]


class Capture:
    """The first long segment from each host that passes an interface. No cookie is that long."""

    def __init__(self, end):
        self.file = end.ns.lab.directory / f"{end.name}.pcap"
        self.tcpdump = end.ns.start("tcpdump", "-Z", "root", "-p", "-s", 96, "--immediate-mode",
                                    "-i", end.name, "-w", self.file, "tcp and greater 1000")
        self.tcpdump.wait_for("listening on")

    def first_data(self):
        self.tcpdump.stop()
        first = {}
        for frame in rdpcap(str(self.file)):
            first.setdefault(frame[IP].src, float(frame.time))
        return first


class Start:
    """A time, and a witness on each CPU of how promptly the machine runs a process then."""

    def __init__(self, lab, seconds):
        self.time = soon(seconds)
        self.witnesses = [lab.start(sys.executable, "-c", WITNESS, self.time, cpu)
                          for cpu in os.sched_getaffinity(0)]

    def assert_met(self, times):
        pause = max(float(witness.wait().stdout) for witness in self.witnesses)
        # On a busy machine, each step from the timer to the wire can meet such a pause.
        bound = BOUND if pause < BOUND / 4 else BOUND + 10 * pause
        print(f"{max(times) - self.time:.4f} s late, with a pause of {pause:.4f} s")
        assert self.time <= min(times) and max(times) < self.time + bound


def test_three_clients_started_seconds_apart_begin_together(lab):
    _, ((far, far_port), *senders) = switched(lab, 4)
    capture = Capture(far_port)
    start = Start(lab, 6)
    # The first client finds no server.
    rfc3339 = datetime.datetime.fromtimestamp(start.time, datetime.UTC).isoformat()
    times = [start.time, rfc3339, start.time]
    clients = []
    for (end, _), given, left in zip(senders, times, (6, 4.5, 3)):
        time.sleep(max(start.time - left - time.time(), 0))
        clients.append(end.start_ackclock("-c", far.ip, *SLOW, "--start-at", given))
        if len(clients) == 2:
            server = far.start_ackclock("-s", "-J")
    results = [client.wait().json() for client in clients]
    server.wait_until(lambda: len(documents(server.stdout)) == 3, "its results")
    served = documents(server.stdout)

    first = capture.first_data()
    on_the_wire = [first[end.ip] for end, _ in senders]
    stamps = [began(result) for result in results]
    assert all(stamp <= seen for stamp, seen in zip(stamps, on_the_wire))
    # A server can only estimate the time.
    start.assert_met(on_the_wire + stamps
                     + [start.time + abs(began(result) - start.time) for result in served])
    for result in results + served:
        assert result["end"]["sum_received"]["seconds"] < time.time() - start.time

    (lab.directory / "all.json").write_text("".join(end.stdout for end in [*clients, server]))
    merged = lab.ackclock("merge", "all.json", "-J").json()
    assert merged["ackclock"]["merged"]["tests"] == 3
    assert rate(merged) == pytest.approx(sum(map(rate, results)), rel=0.02)


def test_iperf3_is_held_back_until_the_time(lab):
    modes = [["-P", 2], ["-R"], ["--bidir"]]
    pairs = [lab.pair() for _ in modes]
    servers = [linux.ns.serve(5201, IPERF3, "-s", "-1", "-J") for _, linux in pairs]
    captures = [Capture(linux) for _, linux in pairs]
    start = Start(lab, 4)
    flags = [*SLOW, "-l", "8K", "--start-at", start.time]
    clients = [ours.start_ackclock("-c", linux.ip, *flags, *mode)
               for (ours, linux), mode in zip(pairs, modes)]
    stamps = [began(client.wait().json()) for client in clients]

    firsts = [capture.first_data() for capture in captures]
    assert [len(first) for first in firsts] == [1, 1, 2]
    start.assert_met(stamps + [seen for first in firsts for seen in first.values()])
    # Its own clock did not run in the wait.
    for server in servers:
        seconds = server.wait().json()["end"]["sum_sent"]["seconds"]
        assert 0 < seconds < time.time() - start.time + BOUND


def test_a_wait_is_ended_by_an_interrupt_or_the_servers_death(lab):
    ours, linux = lab.pair()
    server = linux.ns.serve(5201, IPERF3, "-s")
    client = ours.start_ackclock("-c", linux.ip, "-J", "--start-at", soon(3600))
    result = client.wait_for("waiting 3").stop(1).json()
    assert "interrupted" in result["error"] and "timestamp" not in result["start"]

    start = soon(8)
    client = ours.start_ackclock("-c", linux.ip, "--start-at", start)
    client.wait_until(
        lambda: linux.ns.configure("ss", "-Htn", "state", "established").count("\n") == 2,
        "its connections")
    server.signal(signal.SIGKILL)
    assert "the server" in client.wait(1).stderr and time.time() < start


def test_loop_waits_and_bad_times_are_refused(lab):
    start = soon(63)
    flags = ["--start-at", start, "--clock-offset", "-1min"]
    result = lab.ackclock("loop", "-n", "1M", "-J", *flags).json()
    assert start <= began(result) <= time.time() + 60
    for command, given, why in [
        ("loop", soon(-1), "is in the past"),
        ("loop", soon(0.05), "--start-at: "),
        ("loop", round(soon(5) * 1000), "looks like milliseconds"),
        ("loop", "2030-01-01T00:00:00", "has no time zone"),
        ("loop", "", "empty"),
        ("sim", soon(60), "virtual time"),
    ]:
        refused = lab.ackclock(command, "-J", "--start-at", given, status=2)
        assert why in json.loads(refused.stdout)["error"]
