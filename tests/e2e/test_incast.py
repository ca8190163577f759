"""Incast in `sim`: the collapse, its cure, and what the verdict says of each."""

import pytest

from lab import total

RACK = "--link-rate 10G --delay 50us --set path.ecn_threshold=65 -P 1000"
ROUNDS = f"{RACK} --rr=32K,1 --set test.rounds=true -O 0.1 -k 3000"


def simulate(lab, flags):
    return lab.ackclock("sim", "-J", *flags.split()).json()


def goodput(result):
    return result["end"]["sum_received"]["bits_per_second"]


@pytest.mark.parametrize("flags", ["-C newreno --queue 2000", "-C dctcp --queue 1000"])
def test_timeouts_leave_the_link_idle(lab, flags):
    result = simulate(lab, f"{ROUNDS} {flags}")
    assert goodput(result) < 2e9
    assert result["ackclock"]["transactions"]["latency_us"]["max"] > 200_000
    assert result["ackclock"]["limited_by"] == "loss"
    assert "timeouts" in result["ackclock"]["advice"] and "incast" in result["ackclock"]["advice"]


def test_dctcp_cures_it_if_the_queue_holds_two_segments_of_each_sender(lab):
    result = simulate(lab, f"{ROUNDS} -C dctcp --queue 2000")
    assert 9.5e9 < goodput(result) <= 10e9 * 1448 / 1500
    assert result["start"]["test_start"]["transactions"]["rounds"] is True
    assert result["ackclock"]["timeouts"] == 0
    assert result["ackclock"]["limited_by"] == "link"


def test_no_syn_is_lost_before_the_rounds_begin(lab):
    result = simulate(lab, f"{RACK} --rr --set test.rounds=true --queue 16 -k 8")
    assert total(result["ackclock"], "retransmits_syn") == 0


def test_what_the_queue_dropped_did_not_fill_the_link(lab):
    result = simulate(lab, f"{ROUNDS} --queue 2000 --set tcp.min_rto=1ms")
    assert result["ackclock"]["device"]["path_queue_drops"] > 5000
    assert goodput(result) < 8.5e9 and result["ackclock"]["limited_by"] != "link"


def test_a_link_that_is_full_of_copies_has_a_note(lab):
    result = simulate(lab, f"{RACK} --rr=20K,1 -k 1000 --queue 3000 --set tcp.min_rto=1ms -C dctcp")
    assert goodput(result) < 7e9 and result["ackclock"]["limited_by"] == "link"
    assert "needless copies" in result["ackclock"]["notes"][0]


@pytest.mark.parametrize("flags", ["--queue 3000", "--queue 100 -C dctcp"])
def test_a_link_that_waits_for_a_lost_syn_is_not_full(lab, flags):
    result = simulate(lab, f"{RACK} --link-rate 1G -n 20M {flags}")
    assert goodput(result) < 0.2e9
    assert result["ackclock"]["link"]["state"] == "spare"
    assert "incast" in result["ackclock"]["advice"]


def test_lost_syns_are_not_taken_for_a_peer_without_ecn(lab):
    flags = f"{RACK} --link-rate 100M -P 300 --queue 20 --set path.ecn_threshold=5 -C dctcp -t 4"
    notes = " ".join(simulate(lab, flags)["ackclock"]["notes"])
    assert "SYNs were lost" in notes and "refused" not in notes
