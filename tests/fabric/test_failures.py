"""Hosts that fail, and runs that are interrupted."""

import itertools
import os
import signal

import pytest

from fabric import ANSIBLE, Literal, Run, clock_ahead
from lab import wait_until

LONG = 60  # Seconds of data, for a test that must not last so long.


def with_service(fabric, name, **variables):
    """A host whose systemctl says that the service runs, and notes what else it is told."""
    folder = fabric.lab.directory / f"{name}-bin"
    folder.mkdir()
    script = folder / "systemctl"
    script.write_text('#!/bin/sh\n[ "$1" = is-active ] || echo "$@" >>"$HOME/systemctl.log"\n')
    script.chmod(0o755)
    return fabric.add(name, environment={"PATH": f"{folder}:/usr/bin"}, **variables)


def test_a_host_that_loses_power_is_named_and_the_other_results_are_kept(fabric):
    hosts = fabric.add_four()
    play = fabric.start("--timeout=3", pattern="all-to-all", time=4)
    fabric.wait_for_data(play, *hosts)
    hosts[1].lose_power()
    run = fabric.finish(play, status=2)

    assert run.summary["status"] == "failed"
    assert run.failed_at == {"h2": "test"}
    assert "FAILED host h2, at test: unreachable" in play.stdout
    others = ["h1", "h3", "h4"]
    assert set(run.rates) == set(itertools.permutations(others, 2))
    failed = {(test["sender"], test["receiver"]) for test in run.summary["failed_tests"]}
    assert failed == {pair for other in others for pair in (("h2", other), (other, "h2"))}
    assert (run.folder / "report.html").exists()
    assert not fabric.leftovers()


def test_hosts_that_drop_out_before_the_start_are_left_out_of_the_pattern(fabric):
    good = with_service(fabric, "good", ackclock_service="stop")
    fabric.add("dead").lose_power()
    fabric.add("no-nic", ackclock_device=Literal("af_packet:{{6*7}}$HOME"))
    fabric.add("late", environment=clock_ahead(-2))
    with_service(fabric, "serving")
    taken = fabric.add("port-taken", shared=True)
    taken.ns.serve(5201, "iperf3", "--server")
    fabric.add("also-good")
    run = fabric.run("--forks=7", pattern="permutation", clock="refuse", time=1, status=2)

    assert run.failed_at == {
        "dead": "connect",
        "no-nic": "check",
        "late": "clock",
        "serving": "check",
        "port-taken": "check",
    }
    for name, words in (
        ("no-nic", "{{6*7}}$HOME"),
        ("late", "ms behind"),
        ("serving", "ackclock.service is running"),
        ("port-taken", "5201"),
    ):
        assert words in run.summary["failed_hosts"][name]["error"]
        assert f"FAILED host {name}, at" in fabric.plays[0].stdout
    assert set(run.rates) == {("good", "also-good"), ("also-good", "good")}
    assert not run.summary["failed_tests"]
    # Once for the check, and once for the test.
    assert (good.home / "systemctl.log").read_text().split()[::2] == ["stop", "start"] * 2
    assert list(fabric.leftovers()) == ["port-taken"] and taken.ns.listens(5201)
    assert not any(host.folders() for host in fabric.hosts)


def test_a_run_without_any_host_still_has_a_summary_and_a_folder_of_its_own(fabric):
    for _ in range(2):
        fabric.add(ackclock_program="/nonexistent", ackclock_install=False)
    first, second = fabric.run(status=2), fabric.run(status=2)
    assert first.folder != second.folder
    assert Run(first.folder).failed_at == {"h1": "check", "h2": "check"}
    assert first.summary["merged"] is None


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=str)
def test_a_signal_to_the_playbook_ends_the_test_long_before_its_lease(fabric, number):
    _, receiver = fabric.add(), fabric.add()
    play = fabric.start(time=LONG, lease=LONG)
    fabric.wait_for_data(play, receiver)
    # A terminal sends Ctrl-C to the whole group.
    (os.killpg if number == signal.SIGINT else os.kill)(play.pid, number)
    assert play.wait(None).returncode != 0
    fabric.wait_for_no_endpoint(10)
    assert Run(fabric.results / "latest").summary["status"] == "unfinished"


def test_leases_end_the_test_when_the_controller_is_cut_off(fabric):
    sender, receiver = fabric.add(), with_service(fabric, "h2", ackclock_service="stop")
    play = fabric.start(time=LONG, lease=5)
    fabric.wait_for_data(play, receiver)
    fabric.controller.ip("link set dev br0 down")
    wait_until(lambda: not fabric.leftovers(), "every process to end", 25)
    assert (receiver.home / "systemctl.log").read_text().split()[-2] == "start"
    assert "intervals" in (sender.folders()[0] / "results.json").read_text()


def test_the_stop_playbook_ends_only_our_own_processes(fabric):
    sender, receiver = fabric.add(), fabric.add()
    bystander = sender.ns.start_ackclock("-s", "-B", sender.login, "-p", 5300)
    play = fabric.start("--forks=1", time=LONG)
    fabric.wait_for_data(play, receiver)
    fabric.start(playbook=ANSIBLE / "stop.yml").wait()
    assert not sender.endpoint() and not receiver.endpoint()
    assert fabric.finish(play, status=2).summary["status"] == "failed"
    assert bystander.returncode is None
