"""This build and an earlier release test each other, and this build keeps what that one offered.

It needs that release's program, so it runs only when it is named:

    ACKCLOCK_RELEASE=PATH /usr/bin/python3 -m pytest tests/e2e/against_release.py
"""

import json
import os
import re
import tomllib

import pytest

from lab import ACKCLOCK
from test_stored_files import flat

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


def keys(value, path=""):
    """Each key of a JSON value with its kind. An array's members share one path."""
    if isinstance(value, dict):
        return {key for name, member in value.items() for key in keys(member, f"{path}.{name}")}
    if isinstance(value, list):
        return {key for member in value for key in keys(member, f"{path}[]")}
    return {(path, "number" if type(value) in (int, float) else type(value).__name__)}


def documents(text):
    return [json.loads(part) for part in re.split(r"(?m)^(?=[{\[])", text) if part]


def test_every_command_and_flag_is_kept(lab):
    then, now = (
        set(re.findall(r"(?m)^  ackclock \w+|(?<![\w-])--?\w[\w-]*", lab.run(it, "--help").stdout))
        for it in (RELEASE, ACKCLOCK)
    )
    assert "--verify" in then and then - now == set()


SIMULATIONS = [
    "", "-R -P 3", "--bidir -O 1", "--verify --loss 1% -C cubic", "--raw -b 10M", "--loss 100%",
    "--profile rfc2582 --drop 14,26", "--flow congestion=cubic --flow profile=rfc2581",
    "-T title --extra-data more", "-6 -w 64K --delay 20ms",
]


@pytest.mark.parametrize("flags", [
    *(f"-J {flags}" for flags in SIMULATIONS), "--json-stream", "-J --sweep loss=0,1%",
])
def test_every_json_key_is_kept_with_its_kind(lab, flags):
    then, now = (lab.run(it, "sim", "-t", 1, "--link-rate", "50M", *flags.split(), status=None)
                 for it in (RELEASE, ACKCLOCK))
    assert then.returncode == now.returncode != 2
    assert keys(documents(then.stdout)) - keys(documents(now.stdout)) == set()


def test_a_sweep_keeps_its_columns_in_their_places(lab):
    then, now = (lab.run(it, "sim", "-n", "1M", "--sweep", "loss=0,1%", "--csv").stdout
                 .splitlines()[0].split(",") for it in (RELEASE, ACKCLOCK))
    assert now[:len(then)] == then


def test_every_counter_and_metric_is_kept_and_each_reads_the_other(lab):
    def observe(program, other, port):
        running = lab.start(program, "loop", "-t", 30, "-b", "10M", "--metrics", port)
        lab.wait_for_count(lab.wait_running(running), "tx_bytes", 100_000)
        socket = lab.control_socket(running)
        lab.run(other, "set", "--control", socket, "tcp.rate=20M")
        stats = lab.run(other, "stats", "-J", "--control", socket).json()
        metrics = lab.run("curl", "-sf", "--noproxy", "*", f"127.0.0.1:{port}/metrics").stdout
        running.stop()
        return keys(stats) | set(re.findall(r"(?m)^# TYPE .*", metrics))

    assert observe(RELEASE, ACKCLOCK, 9201) - observe(ACKCLOCK, RELEASE, 9202) == set()


@pytest.mark.parametrize("flags", SIMULATIONS)
def test_what_the_release_stored_opens_whole(lab, flags):
    command = ["sim", "-t", 1, "--link-rate", "50M", *flags.split()]
    settings = lab.run(RELEASE, *command, "--print-config").stdout
    (lab.directory / "settings.toml").write_text(settings)
    printed = lab.ackclock("sim", "--config", "settings.toml", "--print-config").stdout
    then, now = (dict(flat(tomllib.loads(text))) for text in (settings, printed))
    assert {key: now.get(key) for key in then} == then

    result = lab.run(RELEASE, *command, "-J", "--trace", "trace.jsonl", status=None)
    (lab.directory / "result.json").write_text(result.stdout)
    if flags == "--loss 100%":
        return
    assert lab.ackclock("report", "result.json", "trace.jsonl", "-o", "page.html").stderr == ""
    read = lab.ackclock("report", "result.json", "-J", "--expect", "goodput>0",
                        "--expect", "retransmits>=0").json()["results"][0]["expectations"]
    end = result.json()["end"]
    ways = [way for way in ("", "_bidir_reverse") if f"sum_sent{way}" in end]
    assert [each["value"] for each in read] == pytest.approx([
        min(end[f"sum_received{way}"]["bits_per_second"] for way in ways),
        max(end[f"sum_sent{way}"]["retransmits"] for way in ways),
    ])


def test_check_keeps_its_json_keys(lab):
    near, _ = lab.veth()
    then, now = (near.ns.run(it, "check", "-J", *near.flags(), "--mtu", 9000, status=1).json()
                 for it in (RELEASE, ACKCLOCK))
    assert keys(then) - keys(now) == set()
