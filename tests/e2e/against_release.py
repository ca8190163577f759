"""This build and an earlier release test each other, in both roles.

It needs that release's program, so it runs only when it is named:

    ACKCLOCK_RELEASE=PATH /usr/bin/python3 -m pytest tests/e2e/against_release.py
"""

import os

import pytest

from lab import ACKCLOCK

RELEASE = os.environ["ACKCLOCK_RELEASE"]
SIZE = 8 << 20


def run_test(lab, client, server, flags):
    """The results of the client and the server."""
    near, far = lab.veth()
    serving = lab.wait_running(far.ns.start(server, "-s", "-1", "-J", *far.flags()))
    connecting = near.ns.run(client, "-c", far.ip, "-J", *near.flags(), *flags.split())
    return connecting.json(), serving.wait().json()


both_roles = pytest.mark.parametrize(
    "client, server", [(ACKCLOCK, RELEASE), (RELEASE, ACKCLOCK)], ids=["client", "server"]
)


@both_roles
@pytest.mark.parametrize("flags, directions", [
    ("", 1), ("-R -P 4", 1), ("--bidir", 2), ("-P 256 -C cubic", 1), ("--get-server-output", 1),
])
def test_every_byte_arrives_and_is_verified(lab, client, server, flags, directions):
    result, _ = run_test(lab, client, server, f"-n {SIZE} --verify {flags}")
    assert result["end"]["sum_received"]["bytes"] == SIZE
    assert result["ackclock"]["verify"]["bytes"] == SIZE * directions
    assert result["ackclock"]["verify"]["errors"] == 0


@pytest.mark.parametrize("law", ["bbr", "dctcp"])
def test_the_result_names_the_law_that_the_server_sent_with(lab, law):
    ours, theirs = run_test(lab, ACKCLOCK, RELEASE, f"-n {SIZE} -R -C {law}")
    assert ours["end"]["sender_tcp_congestion"] == theirs["end"]["sender_tcp_congestion"]


def test_a_release_without_transactions_is_refused_or_runs_them(lab):
    near, far = lab.veth()
    lab.wait_running(far.ns.start(RELEASE, "-s", "-1", *far.flags()))
    has_them = "--crr" in lab.run(RELEASE, "--help").stdout
    client = near.ackclock("-c", far.ip, "--crr", "-k", 10, status=0 if has_them else 1)
    assert has_them or "an ackclock without --crr" in client.stderr


@both_roles
@pytest.mark.parametrize("flags", ["", "-R", "-R -O 1"])
def test_both_ends_report_the_same_timed_test(lab, client, server, flags):
    ours, theirs = run_test(lab, client, server, f"-t 1 -b 20M {flags}")
    assert 0 < ours["end"]["sum_received"]["bits_per_second"] < 22e6
    side = "sum_sent" if "-R" in flags else "sum_received"
    assert ours["end"][side]["bytes"] == theirs["end"][side]["bytes"]
