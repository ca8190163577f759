"""--latency against the kernel's ping, and RFC 6349's efficiency against a capture."""

import re
import statistics

import pytest

from lab import BUILD, ROOT, total


def behind_a_router(lab, ipv6=False):
    """Ours, Linux's and, between them, a router with a queue of 100 ms in each direction."""
    ours, near = lab.veth(offloads=False)
    far, linux = lab.veth(near.ns, offloads=False)
    for end in (near, far, linux):
        end.ns.sysctl(f"net.ipv6.conf.{end.name}.accept_dad", 0)
        end.use_kernel(ipv6)
    near.ns.sysctl("net.ipv4.ip_forward", 1)
    near.ns.sysctl("net.ipv6.conf.all.forwarding", 1)
    linux.ns.ip(f"route add default via {far.ip6 if ipv6 else far.ip}")
    for end in (near, far):
        end.shape("20mbit", limit="250kb", burst="4kb")
    return ours, near, linux


@pytest.mark.parametrize("way", ["forward", "reverse over IPv6", "shared", "shared without ICMP"])
def test_the_loaded_median_is_the_kernels_ping(lab, way):
    ipv6, shared = "IPv6" in way, "shared" in way
    ours, router, linux = behind_a_router(lab, ipv6)
    server = linux.ns.serve(5201, "iperf3", "-s", "-1")
    flags = ["-c", linux.ip6 if ipv6 else linux.ip, "--latency", "-t", 1.5, "-w", "100K", "-J"]
    if "ICMP" in way:
        linux.ns.configure("nft", "-f", "-", text=f"""
            table ip firewall {{
              chain input {{
                type filter hook input priority 0
                ip saddr {ours.ip} ip protocol icmp drop
              }}
            }}""")
    if shared:
        ours.use_kernel()
        ours.ns.ip(f"route add default via {router.ip}")
        client = ours.ns.start_ackclock(*flags)
    elif ipv6:
        flags += ["-R", "-C", "cubic", "--gateway", router.ip6]
        client = ours.start_ackclock(*flags, ipv6=True)
    else:
        client = ours.start_ackclock(*flags, "--gateway", router.ip)
    lab.wait_running(client)
    lab.wait_for_count(client, "rx_payload_bytes" if ipv6 else "tx_payload_bytes", 200_000)
    assert "Round trip" in lab.start_ackclock(
        "top", "-i", 0.1, "--control", lab.control_socket(client)).wait_for("CORE").stdout
    # Each ping crosses the queue that the data is in.
    target = ours.ip6 if ipv6 else linux.ip
    pings = router.ns.run("ping", "-c", 15, "-i", 0.05, target, status=None).stdout
    ping_us = 1000 * statistics.median(map(float, re.findall(r"time=([\d.]+)", pings)))

    found = client.wait().json()["ackclock"]
    latency = found["latency"]
    assert latency["probe"] == ("syn" if "ICMP" in way else "icmp")
    assert ping_us > 20_000
    assert latency["loaded_us"]["p50"] == pytest.approx(ping_us, rel=0.25)
    assert latency["idle_us"]["min"] < ping_us / 4
    assert total(found, "probes_answered") > latency["loaded_us"]["count"] > 20
    assert server.wait().stderr == ""


def test_the_efficiency_is_that_of_a_capture(lab):
    result = lab.ackclock(
        "sim", "-n", "2M", "--link-rate", "20M", "--loss", "2%", "--pcap", "sim.pcap", "-J").json()
    sizes = lab.run("tshark", "-r", "sim.pcap", "-Y", "tcp.len > 0", "-Tfields", "-e", "tcp.len")
    transmitted = sum(map(int, sizes.stdout.split()))
    assert transmitted > 2 << 20
    assert result["ackclock"]["rfc6349"]["tcp_efficiency"] == (2 << 20) / transmitted


def test_the_commands_that_accept_a_link_run(lab):
    """Each is cut short, so only its limits may be missed."""
    ours, router, linux = behind_a_router(lab)
    ours.use_kernel()
    ours.ns.ip(f"route add default via {router.ip}")
    lab.wait_running(linux.ns.start_ackclock("-s"))
    page = (ROOT / "docs/accepting-a-link.md").read_text().replace("\\\n", "")
    commands = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines()
    assert len(commands) == 8
    for command in commands:
        short = re.sub(r"-t \d+( -O \d+)?", "-t 0.2", command)
        done = ours.ns.run("sh", "-c", f"{BUILD}/{short}", status=None)
        assert done.returncode in (0, 3), done
