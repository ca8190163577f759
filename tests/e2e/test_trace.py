"""The trace's estimates and queue delay, against what the simulated path must give."""

import json
from itertools import pairwise
from statistics import mean

import pytest

PATH = "--link-rate 20M --delay 10ms".split()
PAYLOAD_RATE = 20e6 * 1448 / 1500
BASE_RTT_US = 20_000 + (1500 + 52) * 8 / 20  # With a segment's and an ACK's time on the link.


def acks(lab, *arguments):
    lab.ackclock("sim", *PATH, *arguments, "--trace", "run.jsonl")
    _, *events = map(json.loads, (lab.directory / "run.jsonl").read_text().splitlines())
    return [event for event in events if event["event"] == "ack"]


@pytest.mark.parametrize("queue", ["fifo", "red", "codel", "fq_codel"])
def test_the_queues_delay_is_what_it_adds_to_the_round_trip(lab, queue):
    steady = [ack for ack in acks(lab, "-t", 6, "--queue", 100, "--aqm", queue) if ack["t"] > 2]
    added = mean(ack["srtt_us"] for ack in steady) - BASE_RTT_US
    # The first of two segments also waits for the second, which draws the ACK.
    assert mean(ack["queue_us"] for ack in steady) == pytest.approx(added, rel=0.05, abs=1300)
    assert not any("alpha" in ack or "bbr_state" in ack for ack in steady)


def test_bbr_finds_the_links_rate_and_round_trip_and_paces_by_its_states_gain(lab):
    events = acks(lab, "-t", 6, "-C", "bbr", "--queue", 500)
    assert events[0]["bbr_state"] == "startup"
    for state, gain in (("probe_bw_cruise", 1), ("probe_bw_up", 1.25), ("probe_bw_down", 0.9)):
        last = [ack for ack in events if ack["bbr_state"] == state][-1]
        assert last["bw_bps"] == pytest.approx(PAYLOAD_RATE, rel=0.02)
        assert last["pacing_bps"] == pytest.approx(0.99 * gain * last["bw_bps"], rel=0.001)
        assert last["min_rtt_us"] == pytest.approx(BASE_RTT_US, abs=700)


def test_dctcps_alpha_is_the_share_of_bytes_whose_marks_were_echoed(lab):
    events = acks(lab, "-t", 6, "-C", "dctcp", "--set", "path.ecn_threshold=20", "--queue", 200,
                  "--pcap", "run.pcap", "--snaplen", 80)
    fields = lab.run("tshark", "-r", "run.pcap", "-T", "fields", "-e", "tcp.ack", "-e", "tcp.flags",
                     "-Y", "tcp.srcport == 5201 && frame.time_relative > 3").stdout
    echoes = [[int(field, 0) for field in line.split()] for line in fields.splitlines()]
    ece = 0x40
    marked = sum(ack - before for (before, _), (ack, flags) in pairwise(echoes) if flags & ece)
    share = marked / (echoes[-1][0] - echoes[0][0])
    assert share > 0.05
    assert mean(ack["alpha"] for ack in events if ack["t"] > 3) == pytest.approx(share, rel=0.1)
