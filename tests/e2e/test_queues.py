"""DCTCP, managed queues, and flows with their own delays and starts, in `sim`."""

import pytest

DATA_CENTRE = "--link-rate 1G --delay 100us --set path.ecn_threshold=20"


def simulate(lab, flags):
    return lab.ackclock("sim", *flags.split(), "-J").json()


def goodput(result):
    return result["end"]["sum_received"]["bits_per_second"]


def mean_rtts_us(result):
    return [stream["sender"]["mean_rtt"] for stream in result["end"]["streams"]]


def test_dctcp_fills_a_gigabit_with_a_short_queue_and_no_loss(lab):
    result = simulate(lab, f"{DATA_CENTRE} -C dctcp -P 4 -t 1 -i 0.01 --verify")
    assert goodput(result) >= 0.93e9
    assert result["end"]["sum_sent"]["retransmits"] == 0
    assert max(mean_rtts_us(result)) <= 600
    assert result["ackclock"]["fairness"] > 0.99
    assert result["ackclock"]["limited_by"] == "link"
    assert result["end"]["sender_tcp_congestion"] == "dctcp"
    assert result["ackclock"]["device"]["path_marks"] > 0


def test_dctcp_keeps_a_link_full_where_halving_for_each_mark_does_not(lab):
    path = "--link-rate 100M --delay 5ms --set path.ecn_threshold=15 -t 5 -O 2"
    assert goodput(simulate(lab, f"{path} -C dctcp")) > 94e6
    assert goodput(simulate(lab, f"{path} --set tcp.ecn=true")) < 85e6


def test_dctcp_says_when_nothing_marks(lab):
    notes = simulate(lab, "--link-rate 10M -C dctcp -t 3")["ackclock"]["notes"]
    assert any("behaved as Reno" in note for note in notes)


@pytest.mark.parametrize("ecn", ["false", "true"])
def test_codel_keeps_cubics_queue_short(lab, ecn):
    result = simulate(lab, "--link-rate 20M --delay 20ms --queue 1000 --aqm codel -C cubic -t 30 "
                           f"-i 0.1 --set tcp.ecn={ecn}")
    assert goodput(result) >= 16e6
    assert mean_rtts_us(result)[0] <= 50_000
    device = result["ackclock"]["device"]
    assert (device["path_marks"] > 0) == (ecn == "true")
    assert (device["path_aqm_drops"] > 0) == (ecn == "false")


def test_fq_codel_evens_out_unequal_round_trips(lab):
    flows = "--link-rate 20M -t 30 -i 0.1 --flow delay=5ms --flow delay=25ms"
    result = simulate(lab, f"{flows} --aqm fq_codel")
    assert result["ackclock"]["fairness"] >= 0.95
    assert result["ackclock"]["limited_by"] == "link"
    assert mean_rtts_us(result) == pytest.approx([15_000, 55_000], abs=4000)
    assert simulate(lab, f"{flows} --aqm codel")["ackclock"]["fairness"] < 0.9


@pytest.mark.parametrize("way", ["", "-R"])
def test_a_late_flow_is_measured_over_its_own_time(lab, way):
    flags = f"--link-rate 10M --aqm fq_codel -t 10 --flow start=0 --flow start=6s {way}"
    result = simulate(lab, flags)
    late = [interval["streams"][1]["bytes"] for interval in result["intervals"]]
    assert not any(late[:6]) and all(late[6:])
    summary = result["end"]["streams"][1]["receiver"]
    assert summary["start"] == 6
    assert summary["bits_per_second"] == pytest.approx(4.8e6, rel=0.08)
    assert result["ackclock"]["fairness"] > 0.99
    assert result["ackclock"]["limited_shares"]["application"] < 0.01
    [swept] = simulate(lab, f"{flags} --sweep seed=1")["runs"]
    assert swept["fairness"] == pytest.approx(result["ackclock"]["fairness"])


def test_the_wait_for_the_first_flow_is_no_part_of_the_verdict(lab):
    result = simulate(lab, "--link-rate 10M -O 1 -t 8 --flow start=5s")
    assert result["end"]["sum_received"]["start"] == 4
    assert goodput(result) > 9.4e6
    assert result["ackclock"]["limited_by"] == "link"


def test_a_flow_may_start_long_after_the_others_have_sent_their_share(lab):
    result = simulate(lab, "--link-rate 10M -n 200K --rcv-timeout 2000 -P 2 --flow start=30s")
    assert result["end"]["sum_received"]["bytes"] == 200 << 10


@pytest.mark.parametrize("flags, named", [
    ("--flow start=10s", "longer -t"), ("--flow delay=5", "unit"), ("--flow delay=61s", "above"),
    ("--flow start=-1", "start"), ("--flow delay", "KEY=VALUE"), ("--aqm pie", "fq_codel"),
    ("--link-rate 0 --flow delay=0", "no time would pass"),
])
def test_mistakes_are_named(lab, flags, named):
    run = lab.ackclock("sim", *flags.split(), status=2)
    assert named in run.stderr
