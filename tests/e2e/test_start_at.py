"""--start-at in real time, checked against captures that the kernel stamps.

A busy machine can hold any process up for longer than 20 ms. So these tests hold every run to what
no load excuses: no data before the time, and a result that says when the data really began. They
hold the 20 ms to the runs in which a witness process on each CPU was itself woken on time.
"""

import datetime
import json
import os
import signal
import sys
import time

import pytest
from scapy.layers.inet import IP, TCP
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


class Capture:
    """The first full segment from each host that passes an interface. No cookie is that long."""

    def __init__(self, end, start):
        self.start = start
        self.file = end.ns.lab.directory / f"{end.name}.pcap"
        self.tcpdump = end.ns.start("tcpdump", "-Z", "root", "-p", "-s", 96, "--immediate-mode",
                                    "-i", end.name, "-w", self.file, "tcp and greater 1000")
        self.tcpdump.wait_for("listening on")
        self.witnesses = [end.ns.start(sys.executable, "-c", WITNESS, start, cpu)
                          for cpu in sorted(os.sched_getaffinity(0))[-8:]]

    def first_data(self):
        self.tcpdump.stop()
        first = {}
        for frame in rdpcap(str(self.file)):
            assert TCP in frame
            first.setdefault(frame[IP].src, float(frame.time))
        assert min(first.values()) >= self.start
        return first

    def assert_on_time(self, times):
        delay = max(float(witness.wait().stdout) for witness in self.witnesses)
        if delay < BOUND / 4:
            assert max(times) - self.start < BOUND
        # With a pause of its own between each two steps from the timer to the wire.
        assert max(times) - self.start < BOUND + 10 * delay


def test_three_clients_started_seconds_apart_begin_together(lab):
    switch, cables = switched(lab, 4)
    (far, far_port), *senders = cables
    start = soon(5)
    capture = Capture(far_port, start)
    # The first client finds no server. The last one's clock is said to be 2 s ahead.
    rfc3339 = datetime.datetime.fromtimestamp(start, datetime.UTC).isoformat()
    times = [[start], [rfc3339], [f"{start - 2:.3f}", "--clock-offset", "2s"]]
    clients = []
    for (end, _), given, left in zip(senders, times, (5, 4, 3)):
        time.sleep(max(start - left - time.time(), 0))
        clients.append(end.start_ackclock("-c", far.ip, *SLOW, "--start-at", *given))
        if len(clients) == 2:
            server = far.start_ackclock("-s", "-J")
    results = [client.wait().json() for client in clients]
    server.wait_until(lambda: len(documents(server.stdout)) == 3, "its results")
    first = capture.first_data()
    first.pop(far.ip, None)  # Its results can be long too.

    stamps = [began(result) + offset for result, offset in zip(results, (0, 0, 2))]
    for (end, _), stamp, result in zip(senders, stamps, results):
        assert start - 0.001 <= stamp <= first[end.ip]
        assert result["ackclock"]["limited_by"] == "rate-limit"
    stamps += [began(result) for result in documents(server.stdout)]
    assert min(stamps) > start - BOUND
    capture.assert_on_time([*stamps, *first.values()])
    for result in results + documents(server.stdout):
        assert result["end"]["sum_received"]["seconds"] < 1.5


@pytest.mark.parametrize("flags", [["-P", 2], ["-R"], ["--bidir"]], ids=["forward", "reverse", "bidir"])
def test_iperf3_is_held_back_until_the_time(lab, flags):
    ours, linux = lab.pair()
    server = linux.ns.serve(5201, IPERF3, "-s", "-1", "-J")
    start = soon(2)
    capture = Capture(linux, start)
    result = ours.ackclock("-c", linux.ip, "-t", 0.3, "-b", "8M", "-l", "8K", "-J", *flags,
                           "--start-at", start).json()
    first = capture.first_data()
    senders = {"-P": {ours.ip}, "-R": {linux.ip}, "--bidir": {ours.ip, linux.ip}}
    assert set(first) == senders[flags[0]]
    capture.assert_on_time([began(result), *first.values()])
    # Its own clock did not run in the wait.
    assert server.wait().json()["end"]["sum_sent"]["seconds"] < time.time() - start + BOUND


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
    start = soon(2)
    result = lab.ackclock("loop", "-n", "1M", "-J", "--start-at", start).json()
    assert start - 0.001 <= began(result) <= time.time()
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
