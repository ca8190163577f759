"""Mistakes that the playbook finds before it touches a host."""

import pytest

from fabric import COLLECTION
from lab import ACKCLOCK


@pytest.mark.parametrize("second, common, words", [
    ({"ackclock_address": "198.18.0.1/16"}, {}, "h1 and h2 have the same ackclock_address"),
    ({"ackclock_adress": "198.18.0.9/24"}, {}, "is it ackclock_address?"),
    ({"ackclock_time": 5}, {}, "ackclock_time is for the whole run, but differs for h1 and h2"),
    ({"ackclock_streams": "many"}, {}, "the variables of h2 are wrong"),
    ({"ackclock_device": 180.0}, {}, "as a number; quote it"),  # YAML's reading of 0000:03:00.0.
    ({}, {"rate": "--help"}, "-b/--bitrate"),
    ({}, {"expect": ["godput>1G"]}, "godput"),
    ({}, {"controller_program": "/nonexistent"}, "the controller needs ackclock"),
])
def test_a_mistake_starts_nothing(fabric, second, common, words):
    hosts = [fabric.add(), fabric.add(**second)]
    assert words in fabric.start(**common).wait(2).stdout
    assert not fabric.results.exists()
    assert not any("Accepted" in host.sshd.stderr for host in hosts)


def test_an_empty_inventory_fails(fabric):
    assert "The inventory has no hosts" in fabric.start().wait(2).stdout


def test_the_example_passes_in_check_mode(fabric):
    fabric.controller.run(
        "ansible-playbook", "--check", "-i", COLLECTION / "inventory.example.yml",
        COLLECTION.parents[3] / "run.yml", "-e", f"ackclock_controller_program={ACKCLOCK}",
        env=fabric.environment,
    )
    assert not fabric.results.exists()
