"""ackclock on a veth or a tap, with the Linux stack at the other end."""

import re

import pytest
from scapy.utils import RawPcapReader

from cpus import cores
from lab import End, needs_xdp, total, wait_until

SIZE = 6_000_011
FINISHED_SEGMENTS = ["--set", "device.tso=false"]


def send_to_linux(lab, ours, linux, *flags, ipv6=False, driver="af_packet"):
    original = lab.random_file("sent", SIZE)
    listen = "TCP6-LISTEN:5201" if ipv6 else "TCP4-LISTEN:5201"
    sink = linux.ns.serve(5201, "socat", "-u", listen, "CREATE:stored")
    client = ours.ns.ackclock("-c", linux.ip6 if ipv6 else linux.ip, "--raw", "-F", original, "-J",
                              *ours.flags(ipv6, driver), *flags)
    sink.wait()
    assert (lab.directory / "stored").read_bytes() == original.read_bytes()
    return client.json()["ackclock"]


def receive_from_linux(lab, ours, linux, *flags, ipv6=False, driver="af_packet"):
    original = lab.random_file("offered", SIZE)
    server = lab.wait_running(ours.ns.start_ackclock(
        "-s", "-1", "--raw", "-F", "received", "-J", *ours.flags(ipv6, driver), *flags))
    target = f"TCP6:[{ours.ip6}]:5201" if ipv6 else f"TCP4:{ours.ip}:5201"
    linux.ns.run("socat", "-u", "-b", 1 << 20, f"OPEN:{original}", target)
    server.wait()
    assert (lab.directory / "received").read_bytes() == original.read_bytes()
    return server.json()["ackclock"]


def mean_frame(stats, direction):
    return total(stats, f"{direction}_bytes") / total(stats, f"{direction}_packets")


def mean_arrival(end):
    received = end.link()["stats64"]["rx"]
    return received["bytes"] / received["packets"]


def expect_the_kernels_counts(stats, end):
    kernel = end.link()["stats64"]["tx"]
    assert total(stats, "tx_packets") == stats["device"]["tx_packets"] == kernel["packets"]
    assert total(stats, "tx_bytes") == kernel["bytes"]


@pytest.mark.parametrize("ipv6", [False, True], ids=["ipv4", "ipv6"])
def test_a_file_crosses_a_default_veth_both_ways(lab, ipv6):
    ours, linux = lab.pair(ipv6=ipv6)
    stats = send_to_linux(lab, ours, linux, ipv6=ipv6)
    assert mean_arrival(linux) > 1514
    expect_the_kernels_counts(stats, ours)
    stats = receive_from_linux(lab, ours, linux, ipv6=ipv6)
    assert total(stats, "rx_unfinished_checksums") > 0
    assert mean_frame(stats, "rx") > 1514
    assert total(stats, "drop_malformed") == total(stats, "drop_checksum") == 0


def test_with_offloads_off_every_checksum_is_verified(lab):
    ours, linux = lab.pair(offloads=False)
    stats = receive_from_linux(lab, ours, linux)
    # One right checksum in 65536 equals the pseudo-header's sum.
    assert total(stats, "rx_unfinished_checksums") < 5
    assert total(stats, "drop_checksum") == 0


@pytest.mark.parametrize("ipv6", [False, True], ids=["ipv4", "ipv6"])
def test_with_offloads_off_the_kernel_cuts_our_segments(lab, ipv6):
    ours, linux = lab.pair(ipv6=ipv6, offloads=False)
    stats = send_to_linux(lab, ours, linux, ipv6=ipv6)
    assert "tx-checksum tso" in lab.processes[-1].stderr
    assert mean_arrival(linux) <= 1514
    expect_the_kernels_counts(stats, ours)
    errors = linux.ns.configure("nstat", "-asz", "TcpInCsumErrors")
    assert re.search(r"TcpInCsumErrors +0 ", errors)


@pytest.mark.parametrize("offloads", [True, False])
def test_a_capture_holds_the_segments_that_crossed_the_link(lab, offloads):
    ours, linux = lab.pair(offloads=offloads)
    stats = send_to_linux(lab, ours, linux, "--pcap", "sent.pcap")
    lengths = [len(frame) for frame, _ in RawPcapReader(str(lab.directory / "sent.pcap"))]
    assert max(lengths) == 1514 and len(lengths) > total(stats, "tx_packets") // 2
    assert mean_arrival(linux) <= 1514


@pytest.mark.parametrize("key", ["device.tso", "device.tx_checksum"])
def test_either_offload_turned_off_gives_finished_segments(lab, key):
    a, b = lab.veth()
    server = b.serve_ackclock("-1", "-J")
    a.ackclock("-c", b.ip, "-n", "2M", "--set", f"{key}=false")
    stats = server.wait().json()["ackclock"]
    assert mean_arrival(b) <= 1514
    assert total(stats, "rx_unfinished_checksums") < 3 and total(stats, "drop_checksum") == 0


def test_frames_that_the_interface_always_drops_hold_up_no_others(lab):
    ours, linux = lab.pair()
    linux.ns.ip(f"link set {linux.name} mtu 1300",
                f"route replace 198.18.0.0/24 dev {linux.name} advmss 1460")
    stats = send_to_linux(lab, ours, linux, *FINISHED_SEGMENTS)
    assert stats["device"]["tx_errors"] > 0
    assert total(stats, "path_mtu_changes") >= 1


def test_a_filter_on_our_side_loses_frames_for_good(lab):
    ours, linux = lab.pair()
    ours.lose_leaving(0.02)
    stats = send_to_linux(lab, ours, linux, *FINISHED_SEGMENTS)
    # The driver's ring retries the drops of one burst, before the endpoint stops using it.
    assert ours.lost() - 16 <= stats["device"]["tx_errors"] <= ours.lost()
    assert stats["device"]["tx_errors"] > 10 and total(stats, "retransmits_fast") > 0


def test_a_file_crosses_with_one_percent_lost_each_way(lab):
    ours, linux = lab.pair(offloads=False)
    linux.lose_arriving(0.01)
    linux.lose_leaving(0.01)
    assert total(send_to_linux(lab, ours, linux), "retransmits_fast") > 0
    receive_from_linux(lab, ours, linux)
    assert linux.lost() > 20


def test_ping_is_answered_and_tshark_finds_no_fault(lab):
    ours, linux = lab.pair(ipv6=True)
    mac = ours.link()["address"]
    capture = linux.ns.start("dumpcap", "-q", "-B", 64, "-i", linux.name, "-w", "-",
                             "-f", f"ether src {mac}")
    capture.wait_for("File:")
    server = ours.serve_ackclock("--ip", f"{ours.ip6}/64")
    for target in (ours.ip, ours.ip6):
        linux.ns.run("ping", "-c", 1, "-w", 30, "-s", 1001, target)
    server.stop()
    for ipv6 in (False, True):
        send_to_linux(lab, ours, linux, "--loss", "1%", ipv6=ipv6)
    capture.stop()

    checks = [word for name in ("ip", "tcp") for word in ("-o", f"{name}.check_checksum:TRUE")]
    fields = ["_ws.malformed", "frame.protocols"]
    fields += [f"{name}.checksum.status" for name in ("ip", "tcp", "icmp", "icmpv6")]
    frames = [line.split("\t") for line in lab.run(
        "tshark", "-n", "-r", capture._out, *checks, "-d", "tcp.port==5201,data", "-T", "fields",
        *(word for field in fields for word in ("-e", field))).stdout.splitlines()]
    seen = {name for frame in frames for name in frame[1].split(":")}
    assert seen >= {"arp", "icmp", "icmpv6", "ip", "ipv6", "tcp"}
    assert {frame[0] for frame in frames} == {""}
    assert {status for frame in frames for status in frame[2:]} == {"", "1"}  # 1 is "good".


def test_jumbo_frames_leave_the_interface_as_it_was(lab):
    ours, linux = lab.pair(mtu=9200, offloads=False)
    before = {key: ours.link()[key] for key in ("mtu", "address", "flags")}
    flags = ["--mtu", 9000, "--mac", "02:00:00:00:00:07"]
    send_to_linux(lab, ours, linux, *flags)
    assert 4000 < mean_arrival(linux) <= 9014
    assert 4000 < mean_frame(receive_from_linux(lab, ours, linux, *flags), "rx") <= 9014
    assert "02:00:00:00:00:07" in linux.ns.configure("ip", "neighbour")
    assert before == {key: ours.link()[key] for key in before}


@pytest.mark.parametrize("ipv6", [False, True], ids=["ipv4", "ipv6"])
@pytest.mark.parametrize("black_hole", [False, True], ids=["icmp", "black-hole"])
def test_through_a_router_with_a_smaller_mtu(lab, ipv6, black_hole):
    ours, near = lab.pair(ipv6=ipv6)
    far, linux = lab.veth(near.ns)
    for end in (far, linux):
        end.use_kernel(ipv6)
    router = near.ns
    router.sysctl("net.ipv6.conf.all.forwarding" if ipv6 else "net.ipv4.ip_forward", 1)
    router.ip(f"link set {far.name} mtu 1300")
    linux.ns.ip(f"route add default via {far.ip6 if ipv6 else far.ip}")
    if black_hole:
        router.configure("nft", "-f", "-", text="""
            table inet hole {
              chain out {
                type filter hook output priority 0
                icmp type destination-unreachable drop
                icmpv6 type packet-too-big drop
              }
            }""")
    stats = send_to_linux(lab, ours, linux, "--gateway", near.ip6 if ipv6 else near.ip, ipv6=ipv6)
    assert total(stats, "path_mtu_changes") >= 1
    assert (stats["timeouts"] > 0) or not black_hole


@needs_xdp
def test_af_xdp(lab):
    ours, linux = lab.pair(queues=2)
    refused = ours.ns.ackclock("check", *ours.flags(driver="af_xdp"), status=1)
    assert f"ethtool -L {ours.name} rx 1" in refused.stdout
    linux.ns.configure("ethtool", "-L", linux.name, "tx", 1)
    ours.ns.configure("ethtool", "-L", ours.name, "rx", 1)
    send_to_linux(lab, ours, linux, driver="af_xdp")
    assert "xdp" not in ours.link()
    receive_from_linux(lab, ours, linux, driver="af_xdp")


def test_tap(lab):
    ns = lab.namespace()
    original = lab.random_file("offered", SIZE)
    server = lab.wait_running(ns.start_ackclock(
        "-s", "-1", "--raw", "-F", "received", "--dev", "tap:tap0", "--ip", "198.18.0.1/24"))
    ns.ip("address add 198.18.0.2/24 dev tap0")
    ns.run("socat", "-u", f"OPEN:{original}", "TCP4:198.18.0.1:5201")
    server.wait()
    assert (lab.directory / "received").read_bytes() == original.read_bytes()


def test_a_client_on_a_tap_that_was_made_for_it(lab):
    ns = lab.namespace()
    ns.ip("tuntap add tap0 mode tap pi multi_queue", "address add 198.18.0.2/24 dev tap0")
    ours, linux = (End(ns, "tap0", f"198.18.0.{host}", "") for host in (1, 2))
    send_to_linux(lab, ours, linux, driver="tap")


def test_a_qdisc_on_our_side_applies_and_holds_nothing_back(lab):
    ours, linux = lab.pair()
    ours.shape("200mbit", limit="64kb")
    send_to_linux(lab, ours, linux)
    sent = re.search(r"Sent (\d+) bytes", ours.ns.configure("tc", "-s", "qdisc", "show", "dev",
                                                            ours.name))
    assert int(sent[1]) > SIZE


def expect_even_spread(result, counter, size):
    cores = result["ackclock"]["cores"]
    assert len(result["end"]["streams"]) == 64
    assert sum(core["flows_opened"] for core in cores) == 64 + 1
    # A few hundred bytes are iperf3's own messages.
    assert size <= total(result["ackclock"], counter) < size + 40_000
    stats = result["ackclock"]
    assert total(stats, "handovers_in") <= total(stats, "handovers_out")
    assert total(stats, "tx_packets") == stats["device"]["tx_packets"]
    return [core["flows_opened"] for core in cores]


@pytest.mark.parametrize("workers", [2, 4])
def test_64_flows_to_linux_spread_evenly(lab, workers):
    ours, linux = lab.pair()
    server = linux.ns.serve(5201, "iperf3", "-s", "-1")
    result = ours.ackclock("-c", linux.ip, "-P", 64, "-n", "16M", "-J",
                           "--cores", cores(workers)).json()
    server.wait()
    flows = expect_even_spread(result, "tx_payload_bytes", 16 << 20)
    assert max(flows) - min(flows) <= 1
    assert total(result["ackclock"], "handovers_in") > 0


@pytest.mark.parametrize("workers", [2, 4])
def test_64_flows_from_linux_reach_every_worker(lab, workers):
    ours, linux = lab.pair()
    server = ours.serve_ackclock("-1", "-J", "--cores", cores(workers))
    linux.ns.run("iperf3", "-c", ours.ip, "-P", 64, "-R", "-n", "16M", "--cport", 40000)
    result = server.wait().json()
    size = result["end"]["sum_sent"]["bytes"]
    flows = expect_even_spread(result, "tx_payload_bytes", size)
    assert max(flows) - min(flows) <= 4


def test_ctrl_c_prints_the_summary_and_closes_the_connection(lab):
    ours, linux = lab.pair()
    sink = linux.ns.serve(5201, "socat", "-u", "TCP4-LISTEN:5201", "OPEN:/dev/null")
    client = lab.wait_running(ours.start_ackclock("-c", linux.ip, "--raw", "-t", 0, "-b", "50M"))
    lab.wait_for_count(client, "tx_payload_bytes")
    assert re.search(r"bits/sec.*sender", client.stop().stdout)
    sink.wait(status=None)
    wait_until(lambda: not linux.ns.configure("ss", "-Htn"), "Linux to forget the connection")
    assert list((lab.runtime / "dpdk").iterdir()) == []
