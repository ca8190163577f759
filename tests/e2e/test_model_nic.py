"""`loop --dev model:DRIVER`: the port code against the rules of real drivers."""

import pytest

from cpus import cores
from lab import total

DRIVERS = ["ideal", "mlx5", "ice", "i40e", "iavf", "ixgbe", "bnxt", "ena", "gve", "netvsc"]
MIB = 1 << 20


def carry(lab, model, size, *flags):
    """Sends `size` bytes, and checks that each arrived and that every buffer came back."""
    result = lab.ackclock("loop", "--dev", f"model:{model}", "-n", size, "--verify", "-J", *flags)
    result = result.json()
    assert result["end"]["sum_received"]["bytes"] == size
    assert result["ackclock"]["verify"] == {"bytes": size, "errors": 0}
    assert total(result["ackclock"], "pool_in_use") == 0
    return result


def device_total(result, statistic):
    device = result["ackclock"]["device"]
    return device[statistic] + device[f"server_{statistic}"]


def assert_nothing_dropped(result):
    for statistic in ("rx_missed", "rx_no_buffer", "rx_errors", "tx_errors", "link_losses"):
        assert device_total(result, statistic) == 0, statistic
    assert total(result["ackclock"], "drop_tx") == 0
    assert device_total(result, "rx_packets") > 0


@pytest.mark.parametrize("flags", ["", "-6 --mtu 9000 -P 4", "-M 200"])
@pytest.mark.parametrize("driver", DRIVERS)
def test_every_driver_carries_every_byte(lab, driver, flags):
    assert_nothing_dropped(carry(lab, driver, 200 * MIB, *flags.split()))


@pytest.mark.parametrize(
    "model", ["gve,format=rda", "gve,format=dqo", "gve,format=dqo,release=23.11"]
)
def test_gve_works_in_its_other_queue_formats(lab, model):
    assert_nothing_dropped(carry(lab, model, 20 * MIB))


@pytest.mark.parametrize("flags", ["", "--set device.tso=false --set device.lro=false"])
@pytest.mark.parametrize("dma", ["headers", "frames"])
def test_ideal_writes_frames_to_memory_and_counts_its_own_cycles(lab, dma, flags):
    result = carry(lab, f"ideal,dma={dma}", 20 * MIB, *flags.split())
    assert_nothing_dropped(result)
    cycles = total(result["ackclock"], "busy_cycles") + total(result["ackclock"], "idle_cycles")
    assert 0 < device_total(result, "model_cycles") < cycles


def test_gve_sends_no_stale_bytes(lab):
    # With a small window, the payload of a TSO frame would fit in one buffer.
    assert_nothing_dropped(carry(lab, "gve,format=qpl", 2 * MIB, "-w", "12K"))


def test_gve_takes_the_mtu_of_its_network(lab):
    result = carry(lab, "gve", 2 * MIB, "--mtu", 1460)
    assert result["start"]["tcp_mss_default"] == 1460 - 52


@pytest.mark.parametrize("release", ["22.11", "24.11"])
def test_bnxt_is_offered_no_frame_with_too_many_descriptors(lab, release):
    # A file's bytes are copied into buffers of 2 KiB, so a TSO frame of them is the longest chain.
    sent = lab.random_file("sent", 20 * MIB)
    result = lab.ackclock("loop", "--dev", f"model:bnxt,release={release}", "-F", sent, "-J").json()
    assert result["end"]["sum_received"]["bytes"] == 20 * MIB
    assert_nothing_dropped(result)


@pytest.mark.parametrize("driver", ["ideal", "mlx5", "ice", "bnxt", "ena", "gve", "netvsc"])
def test_rss_brings_each_flow_to_its_own_core(lab, driver):
    result = carry(lab, driver, 24 * MIB, "-P", 12, "--cores", cores(4))
    assert total(result["ackclock"], "handovers_in") == 0
    assert all(core["rx_packets"] > 0 for core in result["ackclock"]["cores"])


def test_flows_are_handed_over_if_rss_is_wrong(lab):
    result = carry(lab, "ideal,lie=rss,end=both", 24 * MIB, "-P", 24, "--cores", cores(4))
    assert total(result["ackclock"], "handovers_in") > 0


def test_iavf_is_not_reopened_for_the_reset_that_gives_it_17_queues(lab):
    small = "--set device.rx_ring=512 --set device.tx_ring=128 --set device.burst=8".split()
    result = carry(lab, "iavf", 2 * MIB, "--cores", cores(2 * 17), *small)
    assert device_total(result, "link_losses") == 0


@pytest.mark.parametrize(
    "model, losses",
    [
        ("ena,reset_after=20M", 1),
        ("ice,rate=2G,reset_after=20M,end=both", 2),
        ("bnxt,reset_after=20M,end=server", 1),
        ("ice,hang_after=20M", 1),
        ("mlx5,link_down_after=20M,link_down_for=500ms", 2),
        ("gve,rate=2G,link_down_after=20M", 0),  # Its driver never says that the link is down.
    ],
)
def test_a_reset_or_a_lost_link_loses_no_byte_and_no_buffer(lab, model, losses):
    result = carry(lab, model, 50 * MIB, "-P", 2)
    assert device_total(result, "link_losses") == losses
    assert result["end"]["sum_sent"]["retransmits"] > 0


def test_a_link_with_a_rate_is_never_faster_and_is_the_limit(lab):
    # So slow that the frames in the ring outlast any wait of a worker for its CPU.
    result = carry(lab, "ice,rate=2M", MIB // 4)
    wire_seconds = MIB / 4 / 1448 * 1538 * 8 / 2e6
    assert result["end"]["sum_sent"]["seconds"] >= wire_seconds
    assert result["ackclock"]["limited_by"] == "link"


def test_a_short_receive_ring_drops_frames_and_tcp_sends_them_again(lab):
    result = carry(lab, "ice", 5 * MIB, "--set", "device.rx_ring=64")
    missed = result["ackclock"]["device"]["server_rx_missed"]
    assert result["end"]["sum_sent"]["retransmits"] >= missed > 0


def test_a_model_is_only_for_loop_and_loop_takes_only_a_model(lab):
    namespace = lab.namespace()
    for role in (["-s"], ["-c", "198.18.0.2"]):
        refused = namespace.ackclock(*role, "--dev", "model:ice", status=2)
        assert "ackclock loop --dev model:ice" in refused.stderr
    assert "--dev model:ice" in lab.ackclock("loop", "--dev", "memif:@x", status=2).stderr
    assert "one of ideal, mlx5" in lab.ackclock("loop", "--dev", "model:e1000", status=2).stderr
