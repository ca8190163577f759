"""`ackclock qualify` on good devices, bad paths and lying model NICs, and with no server."""

import signal
import sys
from pathlib import Path

import pytest

QUICK = ["-t", 0.1, "-J"]
IMPATIENT = ["--connect-timeout", 1000, "--snd-timeout", 1000, "--rcv-timeout", 1000]
# af_packet takes longer to make its usual ring than a check runs here.
SHORT_RING = ["--set", "device.rx_ring=512"]
ON_ANY_DEVICE = {"link", "neighbour", "server", "send", "receive", "full-mtu", "multi-segment",
                 "largest-mss", "smallest-mss"}


def checks_of(process):
    return {check["name"]: check for check in process.json()["ackclock"]["checks"]}


def named(checks, result):
    return {name for name, check in checks.items() if check["result"] == result}


def test_a_veth_with_ipv6_and_jumbo_frames(lab):
    ours, theirs = lab.veth(mtu=9000)
    theirs.serve_ackclock("--mtu", 9000, ipv6=True)
    process = ours.ackclock("qualify", theirs.ip6, "--mtu", 9000, *QUICK, ipv6=True)
    checks = checks_of(process)
    assert named(checks, "passed") >= ON_ANY_DEVICE
    assert named(checks, "skipped") >= {"tso", "lro", "rss", "rx-checksum"}
    assert "9000 bytes" in checks["full-mtu"]["detail"]
    assert theirs.link()["address"] in checks["neighbour"]["detail"]
    environment = process.json()["ackclock"]["environment"]
    assert environment["driver"] == "net_af_packet" and environment["dpdk"].startswith("DPDK 2")


@pytest.mark.parametrize("server, client, offloads", [
    ("memif", "memif", set()),
    ("vhost", "virtio-user", {"tx-checksum", "rx-checksum", "tso", "lro", "scatter"}),
], ids=["memif", "virtio"])
def test_shared_memory(lab, server, client, offloads):
    ns = lab.namespace()
    lab.wait_running(ns.start_ackclock("-s", "--dev", f"{server}:link", "--ip", "198.18.0.2/24"))
    text = ns.ackclock("qualify", "198.18.0.2", "--dev", f"{client}:link", "--ip", "198.18.0.1/24",
                       "-t", 0.1).stdout
    passed = {line.split()[1] for line in text.splitlines() if line.startswith("  passed")}
    assert passed >= ON_ANY_DEVICE | offloads
    assert "DPDK 2" in text and "Firmware" in text and " 0 failed" in text


def through_bridge(lab, harm, direction):
    ours, near = lab.veth(offloads=False)
    far, theirs = lab.veth(near.ns, offloads=False)
    theirs.ip = near.ip
    ends = [near.name, far.name] if direction == "send" else [far.name, near.name]
    bridge = Path(__file__).with_name("faulty_bridge.py")
    near.ns.start(sys.executable, bridge, *ends, harm).wait_for("ready")
    theirs.serve_ackclock()
    return checks_of(ours.ackclock("qualify", theirs.ip, *QUICK, *IMPATIENT, *SHORT_RING, status=1))


@pytest.mark.parametrize("harm, direction, words", [
    ("valid_checksum", "send", "wrong value"),
    ("valid_checksum", "receive", "wrong value"),
    ("stale_checksum", "send", "lost or damaged"),
    ("stale_checksum", "receive", "damaged"),
])
def test_a_path_that_damages_payload(lab, harm, direction, words):
    checks = through_bridge(lab, harm, direction)
    assert named(checks, "failed") == {direction}
    assert words in checks[direction]["detail"]


def test_a_path_with_a_smaller_mtu(lab):
    checks = through_bridge(lab, "mtu_1450", "send")
    assert named(checks, "failed") == {"full-mtu"}
    assert checks["full-mtu"]["workaround"] == "--mtu 1450"


def on_model(lab, options, *flags, status):
    return checks_of(lab.namespace().ackclock("qualify", "--dev", f"model:{options}", *QUICK,
                                              *IMPATIENT, *flags, status=status))


def off(*offloads):
    return {name: f"--set device.{name.replace('-', '_')}=false" for name in offloads}


# Each lie fails its own check and no other, whichever others are told beside it.
@pytest.mark.parametrize("lies, flags, workarounds", [
    ("tso-payload lro rss rx-ring", [], off("tso", "lro", "rss") | {"burst": "-w 16KiB"}),
    ("tx-checksum multi-segment rx-checksum rss-table", ["-6"],
     off("tx-checksum", "multi-segment", "rss")
     | {"rx-checksum-errors": "--set device.rx_checksum=false"}),
    ("tso scatter", [], off("tso", "scatter")),
], ids=["first", "second", "third"])
def test_a_model_that_lies(lab, lies, flags, workarounds):
    options = ",".join(["ideal", *(f"lie={lie}" for lie in lies.split())])
    checks = on_model(lab, options, *flags, status=1)
    assert {name: checks[name]["workaround"] for name in named(checks, "failed")} == workarounds


def test_a_device_that_hangs(lab):
    checks = on_model(lab, "ideal,hang_after=100K", status=1)
    assert "send" in named(checks, "failed") and checks["burst"]["result"] == "skipped"


def test_no_ackclock_server(lab):
    def failure(host):
        checks = checks_of(ours.ackclock("qualify", host, *QUICK, "--connect-timeout", 300,
                                         status=1))
        (name,) = named(checks, "failed")
        assert checks["send"]["result"] == "skipped"
        return name, checks[name]["detail"]

    ours, linux = lab.pair()
    assert failure("198.18.0.9")[0] == "neighbour"
    name, detail = failure(linux.ip)
    assert name == "server" and "refused" in detail
    linux.ns.serve(5201, "iperf3", "-s")
    name, detail = failure(linux.ip)
    assert name == "server" and "is iperf3" in detail


def test_ctrl_c_ends_it_and_keeps_what_was_found(lab):
    ours, theirs = lab.veth()
    server = theirs.serve_ackclock()
    process = ours.start_ackclock("qualify", theirs.ip, "-t", 3600, "-J")
    lab.wait_for_count(server, "verified_bytes")
    assert process.signal(signal.SIGINT).wait(status=1).json()["error"] == "interrupted"
    assert named(checks_of(process), "failed") == set()


@pytest.mark.parametrize("flags, words", [
    ([], "needs one HOST"),
    (["198.18.0.2"], "needs a device"),
    (["198.18.0.2", "-n", "1M"], "does not take -n"),
    (["--dev", "model:ideal", "--set", "test.workload=crr"], "chooses its own tests"),
    (["--dev", "model:ideal", "-t", 0], "-t above 0"),
    (["198.18.0.2", "--dev", "memif:link", "--ip", "198.18.0.1/24", "--cores", 1023], "CPU 1023"),
])
def test_bad_usage(lab, flags, words):
    assert words in lab.namespace().ackclock("qualify", *flags, "-J", status=2).json()["error"]
