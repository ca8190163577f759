"""Each pattern, held to what the switch counted."""

import itertools
import json

import pytest

from fabric import COLLECTION, HEADERS, PORT_RATE, Literal, clock_ahead
from lab import ACKCLOCK

FULL_PORT = PORT_RATE * 1448 / (1448 + HEADERS)
NAMES = ["h1", "h2", "h3", "h4"]


def assert_true_to_the_switch(fabric, run, pairs):
    assert run.summary["status"] == "passed"
    assert set(run.rates) == set(pairs)
    assert all(rate > 0 for rate in run.rates.values())

    begin = run.result["start"]["timestamp"]["timemillisecs"] / 1000
    seconds = run.result["ackclock"]["merged"]["common_seconds"]
    assert seconds > 2.5
    end = begin + seconds
    counted = {host.name: fabric.counters.rate(host, begin, end) for host in fabric.hosts}
    total = run.result["end"]["sum_received"]["bits_per_second"]
    print(f"merged {total:.0f} bit/s, switch {sum(counted.values()):.0f} bit/s")
    assert total == pytest.approx(sum(counted.values()), rel=0.05)
    assert run.summary["merged"]["bits_per_second"] == total
    for name, rate in counted.items():
        received = sum(rate for (_, receiver), rate in run.rates.items() if receiver == name)
        assert received == pytest.approx(rate, abs=0.05 * FULL_PORT), name

    assert "<html" in (run.folder / "report.html").read_text()
    assert not fabric.leftovers()
    assert not any(host.folders() for host in fabric.hosts)


def test_all_to_all(fabric):
    fabric.add_four()
    run = fabric.run(pattern="all-to-all", expect=["tests==12", "goodput>1M"])
    assert_true_to_the_switch(fabric, run, itertools.permutations(NAMES, 2))
    assert [one["met"] for one in run.summary["merged"]["expectations"]] == [True, True]
    assert "goodput" in (run.folder / "junit.xml").read_text()


def test_incast_through_sudo_with_fewer_forks_than_hosts(fabric):
    for host in fabric.add_four():
        host.variables["ansible_user"] = "user"
    run = fabric.run("--become", "--forks=3", pattern="incast", receiver="h4", streams=2)
    assert_true_to_the_switch(fabric, run, [(name, "h4") for name in NAMES[:3]])
    assert {pair["streams"] for pair in run.result["ackclock"]["merged"]["pairs"]} == {2}


def test_permutation_with_two_wrong_clocks(fabric):
    ahead = {"h1": 0, "h2": 30.25, "h3": -7.5, "h4": 0}
    for name, seconds in ahead.items():
        fabric.add(name, environment=clock_ahead(seconds) if seconds else {})
    run = fabric.run(pattern="permutation", seed=7)
    assert_true_to_the_switch(fabric, run, [("h4", "h1"), ("h1", "h3"), ("h3", "h2"), ("h2", "h4")])

    for host in fabric.hosts:
        clock = run.summary["hosts"][host.name]["clock"]
        print(host.name, clock, fabric.counters.data_began(host) - run.summary["start"])
        assert abs(clock["offset"] - ahead[host.name]) <= clock["uncertainty"]
        assert bool(clock["correction"]) == bool(ahead[host.name])
        assert fabric.counters.data_began(host) == pytest.approx(run.summary["start"], abs=0.5)


def test_pairs_from_the_installed_collection_with_awkward_values(fabric):
    folder = fabric.lab.directory
    awkward = """-x 'a' "b" $(touch made) `touch made`; {{ 6 * 7 }} {% if %} \\ * #"""
    text = Literal(awkward + " $HOME ~")
    program = folder / (awkward + " $HOME") / "ack clock"
    program.parent.mkdir()
    program.symlink_to(ACKCLOCK)
    names = ["../../escape", "-h 'b' $(touch made)", "/h3", "{h4}"]
    for name in names:
        fabric.add(name, ackclock_settings={"test.extra_data": text})
    fabric.hosts[0].variables["ackclock_program"] = Literal(program)
    fabric.results = folder / awkward

    galaxy = ["ansible-galaxy", "collection"]
    fabric.controller.run(*galaxy, "build", COLLECTION, env=fabric.environment)
    built = next(folder.glob("ackclock-fabric-*.tar.gz"))
    fabric.controller.run(*galaxy, "install", built, env=fabric.environment)
    run = fabric.run(playbook="ackclock.fabric.run", title=text, results=Literal(awkward))

    assert_true_to_the_switch(fabric, run, [tuple(names[:2]), tuple(names[2:])])
    files = [run.folder / run.summary["hosts"][name]["file"] for name in names]
    assert sorted(files) == sorted((run.folder / "hosts").iterdir())
    assert all(json.loads(file.read_text())["extra_data"] == text for file in files)
    assert "{{ 6 * 7 }} {% if %}" in (run.folder / "report.html").read_text()
    assert not list(folder.rglob("made")) + list(folder.rglob("escape*"))
