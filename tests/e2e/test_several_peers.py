"""-c A,B,C and --serve, between namespaces on a bridge."""

import json
import signal
import time
import xml.etree.ElementTree as xml

import pytest

from cpus import cores
from lab import total


def bridged(lab, count):
    """That many hosts, 198.18.0.1 and up, and the bridge's port towards each."""
    switch = lab.namespace()
    switch.ip("link add bridge0 type bridge", "link set bridge0 up")
    hosts, ports = zip(*(lab.veth(None, switch) for _ in range(count)))
    for number, (host, port) in enumerate(zip(hosts, ports), 1):
        host.ip = f"198.18.0.{number}"
        switch.ip(f"link set {port.name} master bridge0")
    return hosts, ports


def documents(process):
    decoder, text, found = json.JSONDecoder(), process.stdout.strip(), []
    while text:
        document, end = decoder.raw_decode(text)
        found.append(document)
        text = text[end:].lstrip()
    return found


def by_peer(found, key="connecting_to"):
    return {one["start"][key]["host"]: one for one in found if key in one["start"]}


def start(host, shared, *flags):
    return host.ns.start_ackclock(*flags) if shared else host.start_ackclock(*flags)


BOTH_MODES = pytest.mark.parametrize("shared", [False, True], ids=["device", "shared"])


@BOTH_MODES
def test_each_peer_has_a_document_and_fails_alone(lab, shared):
    (ours, stock, other, closed), _ = bridged(lab, 4)
    for host in (stock, closed, *([ours] if shared else [])):
        host.use_kernel()
    stock.ns.serve(5201, "iperf3", "-s")
    other.serve_ackclock()
    unknown, unrouted = "no-such-host.invalid", "198.19.0.1"
    peers = [stock.ip, closed.ip, unknown, other.ip, unrouted]

    client = start(ours, shared, "-c", ", ".join(peers), "-n", "1M", "-P", 2, "-J", "--cores",
                   cores(2), "--expect", "goodput>1000G", "--junit", "junit.xml").wait(1)
    found = documents(client)
    tests = by_peer(found)
    assert len(found) == 5 and set(tests) == set(peers)
    assert len({one["start"]["cookie"] for one in found}) == 5
    for peer in (stock.ip, other.ip):
        assert "error" not in tests[peer]
        assert tests[peer]["end"]["sum_received"]["bytes"] == 1 << 20
        assert [one["met"] for one in tests[peer]["ackclock"]["expectations"]] == [False]
    assert "refused" in tests[closed.ip]["error"]
    assert tests[closed.ip]["start"]["local_host"] == ours.ip
    assert "cannot resolve" in tests[unknown]["error"]
    assert "no route" in tests[unrouted]["error"]
    assert f"test 2 from {ours.ip} to {closed.ip} failed" in client.stderr
    assert "3 of 5 tests failed" in client.stderr
    # The endpoint's counters come once, and cover every test.
    assert [len(one["ackclock"]["cores"]) for one in found] == [0, 0, 0, 0, 2]
    assert total(found[-1]["ackclock"], "tx_payload_bytes") >= 2 << 20
    suites = xml.parse(lab.directory / "junit.xml").getroot()
    assert [suite.get("name") for suite in suites] == [f"ackclock to {peer}" for peer in peers]


def test_all_to_all_with_one_process_on_each_host(lab):
    hosts, _ = bridged(lab, 3)
    hosts[0].use_kernel()
    begin = time.time() + 3
    rates = [2e6, 4e6, 8e6]
    running = [
        start(host, host is hosts[0], "-c", ",".join(h.ip for h in hosts if h is not host),
              "--serve", "--start-at", f"{begin:.3f}", "-t", 1, "-R", "-b", int(rate), "-J")
        for host, rate in zip(hosts, rates)
    ]
    found = [documents(process.wait()) for process in running]
    for host, rate, own in zip(hosts, rates, found):
        assert len(own) == 4 and not any("error" in one for one in own)
        for peer, served in zip(hosts, found):
            if peer is host:
                continue
            ours, theirs = by_peer(own)[peer.ip], by_peer(served, "accepted_connection")[host.ip]
            assert ours["start"]["cookie"] == theirs["start"]["cookie"]
            assert ours["start"]["timestamp"]["timemillisecs"] >= 1000 * begin - 50
            # The peer sends at this client's -b, and not at its own.
            assert theirs["start"]["target_bitrate"] == rate
            assert 0 < ours["end"]["sum_received"]["bytes"] < 1.5 * rate / 8


def test_it_outlasts_a_dead_peer_and_its_own_tests_and_reports_all_at_a_signal(lab):
    (ours, stays, dies), _ = bridged(lab, 3)
    for host in (stays, dies):
        host.use_kernel()
    stays.ns.serve(5201, "iperf3", "-s")
    doomed = dies.ns.serve(5201, "iperf3", "-s")
    process = ours.start_ackclock("-c", f"{stays.ip},{dies.ip}", "--serve", "-t", 2, "-b", "5M",
                                  "-i", 0.1, "-T", "ours")
    process.wait_for(f"#2 to {dies.ip}:  ours:  Connecting to host")
    doomed.kill()
    stays.ns.start("iperf3", "-c", ours.ip, "-t", 0, "-b", "1M")
    process.wait_for(f"#3 from {stays.ip}:  Accepted connection")
    process.wait_for(f"#1 to {stays.ip}:  ours:  Limited by")
    lines = process.stdout.count("#3 from")
    process.wait_until(lambda: process.stdout.count("#3 from") > lines + 2, "it to go on serving")

    process.signal(signal.SIGTERM).wait(1)
    assert f"test 2 from {ours.ip} to {dies.ip} failed" in process.stderr
    assert f"test 3 from {stays.ip} failed: interrupted" in process.stderr
    assert "1 of 2 tests failed" in process.stderr
    assert any(line.startswith("#3") and "receiver" in line for line in process.stdout.splitlines())


def test_the_shared_mode_follows_each_peers_route(lab):
    ours, first = lab.veth()
    also_ours, second = lab.veth(ours.ns, mtu=1400)
    for end in (ours, first, also_ours, second):
        end.ns.sysctl(f"net.ipv6.conf.{end.name}.accept_dad", 0)
        end.use_kernel(ipv6=True)
    for end in (first, second):
        end.ns.serve(5201, "iperf3", "-s")
    client = ours.ns.ackclock("-c", f"{first.ip},{second.ip6}", "-n", "1M", "--json-stream")
    events = [json.loads(line) for line in client.stdout.splitlines()]
    starts = {event["test"]: event["data"] for event in events if event["event"] == "start"}
    assert [starts[test]["connected"][0]["local_host"] for test in (1, 2)] == [ours.ip,
                                                                               also_ours.ip6]
    assert [starts[test]["tcp_mss_default"] for test in (1, 2)] == [1448, 1328]
    assert sorted(event["test"] for event in events if event["event"] == "end") == [1, 2]
    assert "firewall" not in client.stderr


def test_999_peers(lab):
    ours, theirs = lab.veth()
    peers = [f"198.18.{number // 256}.{number % 256}" for number in range(2, 1001)]
    server = theirs.ns.start_ackclock(
        "-s", "--dev", f"af_packet:{theirs.name}", "--ip", f"{peers[0]}/16", "-J", "--set",
        "net.address_count=999", "--set", "server.max_clients=999")
    lab.wait_running(server)
    client = ours.ns.ackclock("-c", ",".join(peers), "--dev", f"af_packet:{ours.name}", "--ip",
                              f"{ours.ip}/16", "-n", "10K", "-J")
    tests = by_peer(documents(client))
    assert set(tests) == set(peers)
    assert all(one["end"]["sum_received"]["bytes"] == 10 << 10 for one in tests.values())
