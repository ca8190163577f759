"""Verified transfers with ackclock at both ends: loop, and each kind of virtual link."""

import os
import re

import pytest

from cpus import cores
from lab import ACKCLOCK, BUILD, ROOT, needs_xdp, total

SIZE = 24 << 20
SERVER = ["--ip", "198.18.0.2/24"]
CLIENT = ["-c", "198.18.0.2", "--ip", "198.18.0.1/24"]


def transfer(lab, server_flags, client_flags, server_place=None, client_place=None):
    """SIZE bytes each way. Returns both processes."""
    server = (server_place or lab).start_ackclock("-s", "-1", "--verify", "-J", *SERVER,
                                                  *server_flags)
    if server_place:
        lab.wait_running(server)
    client = (client_place or lab).ackclock(*CLIENT, "--verify", "--bidir", "-n", SIZE, "-J",
                                            "--set", "device.link_timeout=60s", *client_flags)
    server.wait()
    for end in (server, client):
        assert total(stats(end), "verified_bytes") == SIZE
        assert stats(end)["verify"]["errors"] == 0
        assert total(stats(end), "drop_checksum") == total(stats(end), "drop_malformed") == 0
    return server, client


def stats(process):
    return process.json()["ackclock"]


def largest_mean_frame(process):
    return max(core["tx_bytes"] / max(core["tx_packets"], 1) for core in stats(process)["cores"])


def off(*offloads):
    return [word for name in offloads for word in ("--set", f"device.{name}=false")]


def test_loop_verifies_exactly_five_gibibytes(lab):
    result = lab.ackclock("loop", "-n", "5G", "--verify", "-J").json()
    assert result["ackclock"]["verify"] == {"bytes": 5 << 30, "errors": 0}
    assert result["end"]["sum_received"]["bytes"] == 5 << 30
    assert total(result["ackclock"], "pool_in_use") == 0


@pytest.mark.parametrize("workers", [2, 4, 6])
def test_loop_takes_any_even_number_of_workers(lab, workers):
    result = stats(lab.ackclock("loop", "-n", SIZE, "-P", 12, "--verify", "-J",
                                "--cores", cores(workers)))
    assert result["verify"] == {"bytes": SIZE, "errors": 0}
    assert len(result["cores"]) == workers
    assert all(core["rx_payload_bytes"] >= SIZE // 12 for core in result["cores"][workers // 2:])
    assert total(result, "handovers_out") == 0


def test_loop_needs_no_privilege_and_no_runtime_directory(lab):
    nobody = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
    lab.directory.chmod(0o777)
    lab.run("cp", ACKCLOCK, "ackclock")
    done = lab.run(*(nobody if os.geteuid() == 0 else []), "env", "-i", f"TMPDIR={lab.directory}",
                   "./ackclock", "loop", "-n", "1M", "--verify", "-J")
    assert stats(done)["verify"]["bytes"] == 1 << 20
    assert done.stderr == ""
    assert list(lab.directory.glob("ackclock-*/dpdk")) == []


def test_dpdk_logs_only_when_asked(lab):
    assert "EAL:" in lab.ackclock("loop", "-n", "1M", "-V").stderr


def test_every_impairment_at_once(lab):
    faults = ["--loss", "1%", "--reorder", "1%", "--duplicate", "1%", "--corrupt", "1%"]
    result = lab.ackclock("loop", "-n", "2M", "--verify", "-J", "--delay", "1ms", *faults).json()
    assert result["ackclock"]["verify"] == {"bytes": 2 << 20, "errors": 0}
    for counter in ("drop_impairment", "drop_checksum", "duplicate_segments"):
        assert total(result["ackclock"], counter) > 0, counter
    assert result["end"]["streams"][0]["sender"]["min_rtt"] >= 2000
    assert total(result["ackclock"], "pool_in_use") == 0


def test_the_link_rate_is_shared_by_all_workers(lab):
    result = lab.ackclock("loop", "-n", "4M", "-P", 4, "--link-rate", "100M", "-J",
                          "--cores", cores(4)).json()
    assert result["end"]["sum_received"]["bits_per_second"] <= 100e6


@pytest.mark.parametrize("flags", [[], ["--mtu", 9000, "--vlan", 7]], ids=["plain", "jumbo-vlan"])
def test_memif(lab, flags):
    transfer(lab, ["--dev", "memif:link", *flags], ["--dev", "memif:link", *flags])
    assert not (lab.directory / "link").exists()


@pytest.mark.parametrize("kinds", [("memif", "memif"), ("vhost", "virtio-user")], ids="-".join)
@pytest.mark.parametrize("workers", [(2, 2), (3, 1), (1, 2)], ids=str)
def test_ends_use_the_queues_that_they_have_in_common(lab, kinds, workers):
    flags = [["--dev", f"{kind}:link", "--cores", cores(count)]
             for kind, count in zip(kinds, workers)]
    for end in transfer(lab, flags[0], flags[1] + ["-P", 6]):
        assert all(core["tx_payload_bytes"] >= SIZE // 6 for core in stats(end)["cores"])
        if workers == (2, 2):
            assert "2 queues" in end.stderr
            assert total(stats(end), "handovers_out") == 0


@pytest.mark.parametrize("switches, offloads", [
    ([], "rx-checksum tx-checksum tso lro scatter multi-segment"),
    (["tso", "lro"], "rx-checksum tx-checksum multi-segment"),
    (["rx_checksum", "tx_checksum"], "multi-segment"),
    (["rx_checksum", "tx_checksum", "multi_segment"], "none"),
], ids=["all", "checksums", "no-checksums", "none"])
def test_virtio_user_to_vhost(lab, switches, offloads):
    ends = transfer(lab, ["--dev", "vhost:link"], ["--dev", "virtio-user:link", *off(*switches)])
    assert f"offloads: {offloads}\n" in ends[1].stderr
    for end in ends:
        assert (largest_mean_frame(end) > 1514) == (not switches)


def test_vhost_as_the_client_with_jumbo_frames_and_loss(lab):
    server, client = transfer(lab, ["--dev", "virtio-user:link", "--mtu", 9000, *off("tso")],
                              ["--dev", "vhost:link", "--mtu", 9000, "--loss", "0.5%"])
    assert total(stats(client), "drop_impairment") > 0
    assert 1514 < largest_mean_frame(server) <= 9014


@pytest.mark.parametrize("driver", ["af_packet", pytest.param("af_xdp", marks=needs_xdp)])
def test_on_a_veth(lab, driver):
    a, b = lab.veth()
    ends = transfer(lab, ["--dev", f"{driver}:{b.name}"], ["--dev", f"{driver}:{a.name}"],
                    b.ns, a.ns)
    assert [len(end.stderr.splitlines()) for end in ends] == [1, 1]


def test_tap_to_a_packet_socket_given_as_a_vdev(lab):
    ns = lab.namespace()
    transfer(lab, ["--dev", "tap:tap0", "--cores", cores(2)],
             ["--dev", "vdev:net_af_packet9,iface=tap0", "--mac", "02:00:00:00:00:01", "-P", 4],
             ns, ns)


def test_a_vlan_tag_is_on_the_wire_and_keeps_others_out(lab):
    a, b = lab.veth()
    watcher = b.ns.start("tcpdump", "-Z", "root", "-enl", "-c", 20, "-i", b.name)
    watcher.wait_for("listening")
    transfer(lab, ["--dev", f"af_packet:{b.name}", "--vlan", 7],
             ["--dev", f"af_packet:{a.name}", "--vlan", 7], b.ns, a.ns)
    assert watcher.wait().stdout.count("vlan 7,") == 20

    server = b.serve_ackclock("--vlan", 8)
    a.start_ackclock("-c", b.ip, "--vlan", 7)
    assert total(lab.wait_for_count(server, "drop_other_host"), "flows_opened") == 0


def test_memory_sent_without_a_copy_comes_back(lab):
    lender = BUILD / "tests/driver/dpdk/lender"
    for server, client in (("vhost", "virtio-user"), ("memif", "memif")):
        sink = lab.start_ackclock("-s", "-1", "--raw", "-F", "stored", "--dev", f"{server}:link",
                                  *SERVER)
        assert lab.run(lender, f"{client}:link").stdout == "16 loans came back\n"
        sink.wait()
        expected = b"".join(bytes([number]) * 100_000 for number in range(16))
        assert (lab.directory / "stored").read_bytes() == expected


def test_the_recipes_for_ci_run_as_written(lab):
    recipes = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/ci.md").read_text(), re.DOTALL)
    assert len(recipes) == 3
    for recipe in recipes:
        lab.run("sh", "-eu", "-c", recipe, env={"PATH": f"{BUILD}:{lab.environment['PATH']}"})
    for name in ("gate.json", "af_packet.json", "virtio.json"):
        assert '"sum_received"' in (lab.directory / name).read_text()
