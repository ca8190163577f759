"""The collection's decisions, without a network."""

import itertools
import random
import re

import pytest
import yaml
from ansible_collections.ackclock.fabric.plugins.plugin_utils import (
    clocks,
    inventory,
    outcome,
    patterns,
    run,
    schedule,
)

from fabric import COLLECTION
from lab import ROOT

DEFAULTS = yaml.safe_load((COLLECTION / "roles/run/defaults/main.yml").read_text())
Offset = clocks.Offset


def variables(**changes):
    changes = {"address": "198.18.0.1/24"} | changes
    return DEFAULTS | {f"ackclock_{name}": value for name, value in changes.items()}


def options(**changes):
    return inventory.Options.read(variables(**changes))


def host(**changes):
    return inventory.Host.read(variables(**changes))


def pairs_of(names, ready=None, **changes):
    pattern = patterns.Pattern(options(**changes), list(names), list(ready or names))
    pairs = {(name, peer) for name in names for peer in pattern.receivers_of(name)}
    assert pairs == {(peer, name) for name in names for peer in pattern.senders_to(name)}
    assert len(pattern) == len(pairs)
    return sorted(map("".join, pairs))


def test_patterns_leave_out_a_host_that_is_not_ready():
    assert pairs_of("abcd") == ["ab", "cd"]
    assert pairs_of("abcd", "acd") == ["cd"]
    assert pairs_of("abc", pairs=[["a", "b"], ["b", "a"], ["a", "c"]]) == ["ab", "ac", "ba"]
    assert pairs_of("abcd", "abd", pattern="incast") == ["ba", "da"]
    assert pairs_of("abcd", "bcd", pattern="incast") == []
    assert pairs_of("abc", "ac", pattern="all-to-all") == ["ac", "ca"]
    assert pairs_of("abc", "a", pattern="permutation") == []


@pytest.mark.parametrize("count", [2, 3, 10, 1000])
def test_a_permutation_is_a_derangement_that_only_the_seed_chooses(count):
    names = [f"h{number}" for number in range(count)]
    seen = set()
    for seed in range(10):
        pairs = patterns.permutation(names, seed)
        assert all(sender != receiver for sender, receiver in pairs)
        assert [sorted(side) for side in zip(*pairs)] == [sorted(names)] * 2
        assert pairs == patterns.permutation(names[::-1], seed)
        seen.add(frozenset(pairs))
    assert len(seen) == {2: 1, 3: 2}.get(count, 10)


@pytest.mark.parametrize("names, changes, words", [
    ("a", {}, "needs two hosts"),
    ("abc", {}, "3 hosts do not make pairs"),
    ("ab", {"pairs": [["a", "x"]]}, "'x', which is none of a, b"),
    ("ab", {"pairs": [["a", "a"]]}, "a sender and another host"),
    ("ab", {"pairs": [["a"]]}, "a sender and another host"),
    ("ab", {"pairs": [["a", "b"]] * 2}, "twice"),
    ("ab", {"pattern": "incast", "receiver": "x"}, "'x', which is none of"),
    ("ab", {"time": 0}, "ackclock_time is 0"),
    ("ab", {"time": float("nan")}, "ackclock_time is nan"),
    ("ab", {"port": None}, "ackclock_port has no value"),
    ("ab", {"results": "$PATH"}, "would expand"),
])
def test_a_run_that_cannot_work_is_refused(names, changes, words):
    with pytest.raises(inventory.InventoryError, match=re.escape(words)):
        patterns.check(options(**changes), list(names))


@pytest.mark.parametrize("changes, words", [
    ({"address": "198.18.0.1,198.18.0.2"}, "not one such as"),
    ({"address": "0.0.0.0/0"}, "not one such as"),
    ({"address": "198.18.0.1", "device": "tap:x"}, "needs a length"),
    ({"gateway": "198.18.0.254"}, "needs ackclock_device"),
    ({"package": "--purge"}, "not NAME"),
    ({"package": "openssh-server-"}, "not NAME"),
    ({"package": "ack*"}, "not NAME"),
    ({"deb": "/nonexistent.deb"}, "no such file"),
    ({"settings": {"Output": {"logfile": "x"}}}, "may not have output.logfile"),
    ({"settings": {"test.start-at": "1"}}, "may not have test.start_at"),
    ({"settings": {"a=b": "1"}}, "not a setting"),
])
def test_a_wrong_host_is_refused(changes, words):
    with pytest.raises(inventory.InventoryError, match=re.escape(words)):
        host(**changes)


def test_one_address_in_two_spellings_is_a_duplicate():
    hosts = {"a": host(address="2001:2::1/64"), "b": host(address="2001:2:0::01")}
    with pytest.raises(inventory.InventoryError, match="a and b have the same"):
        inventory.check_addresses(hosts)
    with pytest.raises(inventory.InventoryError, match="use one kind"):
        inventory.check_addresses(hosts | {"b": host()})


def test_hosts_files_are_distinct_and_stay_in_their_folder():
    names = ["a/b", "a_b", "a b", "..", ".", "-rf", "/etc/x", "é", "è", "x" * 300, "x" * 301]
    files = set(map(inventory.file_name, names))
    assert len(files) == len(names)
    assert all(re.fullmatch(r"\w[\w.+-]{0,200}", file, re.ASCII) for file in files)


def test_a_server_has_room_for_a_large_incast():
    plan = run.Plan(options(streams=200), {"a": host()}, ready=["a"] * 2000)
    plan.clocks["a"] = run.Clock(0, -0.012, 0.001, correction=-0.0125)
    plan.schedule = schedule.Schedule(*[0] * 7)
    clients = [f"198.18.{number // 250}.{number % 250}" for number in range(1999)]
    assert set(plan.arguments("a", [], clients)) >= {
        "--set=server.max_clients=3998",
        "--set=server.max_streams=799600",
        "--set=host.max_neighbours=4000",
        "--clock-offset=-12.500ms",
    }


def test_the_true_offset_lies_within_the_uncertainty_and_noise_is_never_corrected():
    chance = random.Random(1)
    for true in [0, 0.004, -3.0] * 200:
        trips = []
        for asked in range(8):
            out, back = chance.expovariate(5), chance.expovariate(200)
            trips.append((asked, asked + out + true, asked + out + back))
        offset = clocks.from_round_trips(trips)
        assert offset.low <= true <= offset.high
        assert offset.uncertainty <= min(end - start for start, _, end in trips) / 2 + 1e-9
        assert offset.exceeds(0.01) == (true == -3.0)


def test_a_clock_that_is_stepped_is_measured_from_the_step():
    offset = clocks.from_round_trips([(0, 5.5, 1), (2, 2.25, 2.5)])
    assert offset == Offset(0, 0.25)


def test_the_reference_is_the_controller_unless_most_hosts_agree_on_another():
    def reference(*seconds):
        return clocks.choose_reference([Offset(one, 0.004) for one in seconds], 0.01).seconds

    assert reference() == reference(0.001, 0.002, 5) == reference(1, 2) == reference(0, 5) == 0
    assert reference(2.001, 1.999, 0) == pytest.approx(2)


def test_a_correction_leaves_out_the_bias_that_all_hosts_share():
    offsets = {name: Offset(true + 0.008, 0.012) for name, true in zip("abc", (0, 0, -2))}
    assert clocks.corrections(offsets, 0.01) == {"c": pytest.approx(-2)}


def test_the_lead_grows_with_the_hosts_and_a_lease_outlasts_a_round():
    def times(hosts, forks, seconds=10):
        capacity = schedule.Capacity(hosts, forks, cpus=3, round_trip=0.02)
        return schedule.Schedule.make(0, options(time=seconds), capacity, opening=1, skew=0)

    assert times(4, 5).start < times(100, 50).start < times(1000, 50).start < times(1000, 5).start
    for hosts, forks, seconds in itertools.product((6, 1000), (1, 5), (1, 86400)):
        made = times(hosts, forks, seconds)
        assert 2 <= made.rounds <= 31 and made.round_ends(0) + 10 < made.lease
        assert made.round_ends(made.rounds - 2) == pytest.approx(made.data_ends)


def blamed(names, lost, failed="", **changes):
    pattern = patterns.Pattern(options(**changes), list(names), list(names))
    tests = [outcome.FailedTest(*pair, "timed out") for pair in lost.split()]
    return "".join(sorted(outcome.blame(pattern, tests, dict.fromkeys(failed))))


def test_a_host_is_blamed_only_if_no_other_explains_its_failures():
    assert blamed("abc", "ab ba bc cb", pattern="all-to-all") == "b"
    assert blamed("abc", "ab", pattern="all-to-all") == ""
    assert blamed("abcd", "ba ca da", pattern="incast") == "a"
    assert blamed("abcd", "ca", pattern="incast") == "c"
    assert blamed("abcd", "ba ca da", failed="a", pattern="incast") == ""
    assert blamed("abcd", "cd") == "cd"


def test_the_page_and_the_defaults_have_every_variable():
    specs = yaml.safe_load((COLLECTION / "roles/run/meta/argument_specs.yml").read_text())
    names = set(specs["argument_specs"]["main"]["options"])
    assert {name for name in variables() if name.startswith("ackclock_")} == names
    page = (ROOT / "docs/fabric.md").read_text()
    assert not {name for name in names if f"`{name}`" not in page}
