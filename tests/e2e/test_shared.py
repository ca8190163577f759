"""-c and -s with no device, beside the kernel's own TCP on its addresses."""

import json
import re
import signal
import sys

import pytest
from scapy.layers.inet import TCP
from scapy.utils import rdpcap

from cpus import cores
from lab import ACKCLOCK, ROOT, total, wait_until

BOTH_FAMILIES = pytest.mark.parametrize("ipv6", [False, True], ids=["ipv4", "ipv6"])
ONLY_NET_RAW = ["setpriv", "--bounding-set=-all,+net_raw", "--inh-caps=-all"]
BRIEF = ["-n", "1M", "-J"]


def hosts(lab, left=None, ipv6=False, **options):
    """A veth whose two ends are both the kernel's."""
    ends = lab.veth(left, **options)
    for end in ends:
        if ipv6:
            end.ns.sysctl(f"net.ipv6.conf.{end.name}.accept_dad", 0)
        end.use_kernel(ipv6)
    return ends


def serve(ns, *flags, port=5201, prefix=()):
    return ns.serve(port, *prefix, ACKCLOCK, "-s", "-p", port, *flags)


def kernel_count(ns, name):
    return json.loads(ns.configure("nstat", "-aszj", name))["kernel"][name]


def connected(result, key):
    return [stream[key] for stream in result["start"]["connected"]]


def refusal(ns, *flags, status=1, prefix=()):
    done = ns.run(*prefix, ACKCLOCK, *flags, status=status)
    assert done.stdout == "" and done.stderr.count("\n") == 1
    return done.stderr


def test_both_roles_against_iperf3_leave_the_hosts_traffic_alone(lab):
    ours, linux = hosts(lab)
    ours.ns.serve(5202, "iperf3", "-s", "-1", "-p", 5202)
    other = linux.ns.start("iperf3", "-c", ours.ip, "-p", 5202, "-t", 0, "-b", "20M", "-J")
    pings = [a.ns.start("ping", "-i", 0.01, b.ip) for a, b in ((ours, linux), (linux, ours))]

    linux.ns.serve(5201, "iperf3", "-s")
    forward = ours.ns.ackclock("-c", linux.ip, "-n", "8M", "-J", "--pcap", "client.pcap")
    assert forward.json()["end"]["sum_sent"]["bytes"] == 8 << 20
    assert re.search(f"shared mode on {ours.name}: from {ours.ip}, MTU 1500.*dedicated NIC",
                     forward.stderr)
    # Nothing but its own two connections reached it.
    frames = rdpcap(str(lab.directory / "client.pcap"), count=200)
    assert all(5201 in (frame[TCP].sport, frame[TCP].dport) for frame in frames)
    reverse = ours.ns.ackclock("-c", linux.ip, "-R", "-P", 8, "-n", "8M", "-J").json()
    assert reverse["end"]["sum_received"]["bytes"] >= 8 << 20
    assert len(set(connected(reverse, "local_port"))) == 8

    server = serve(ours.ns, "-1", "-J")
    end = linux.ns.run("iperf3", "-c", ours.ip, "--bidir", "-n", "8M", "-J").json()["end"]
    assert end["sum_received"]["bytes"] > 0 and end["sum_received_bidir_reverse"]["bytes"] > 0
    stats = server.wait().json()["ackclock"]
    assert "firewall" in server.stderr and "server.allow" in server.stderr
    assert total(stats, "drop_other_host") == total(stats, "drop_unknown_protocol") == 0

    assert kernel_count(ours.ns, "TcpOutRsts") == kernel_count(ours.ns, "TcpEstabResets") == 0
    assert kernel_count(ours.ns, "TcpPassiveOpens") == 2
    assert other.returncode is None
    for ping in pings:
        sent, answered = map(int, re.search(r"(\d+) packets transmitted, (\d+) received",
                                            ping.stop().stdout).groups())
        assert sent > 10 and answered >= sent - 1 and "DUP" not in ping.stdout


@BOTH_FAMILIES
def test_by_name_through_a_router_with_a_smaller_mtu(lab, ipv6):
    ours, near = hosts(lab, ipv6=ipv6)
    far, linux = hosts(lab, near.ns, ipv6)
    at = (lambda end: end.ip6) if ipv6 else (lambda end: end.ip)
    near.ns.sysctl("net.ipv6.conf.all.forwarding" if ipv6 else "net.ipv4.ip_forward", 1)
    near.ns.ip(f"link set {far.name} mtu 1300")
    linux.ns.ip(f"route add default via {at(far)}")
    ours.ns.ip(f"route add default via {at(near)} mtu 1400")
    (lab.directory / "hosts").write_text(f"{at(linux)} peer.test\n")
    ours.ns.configure("mount", "--bind", "hosts", "/etc/hosts")

    original = lab.random_file("sent", 1_000_001)
    listen = f"TCP{6 if ipv6 else 4}-LISTEN:5201"
    sink = linux.ns.serve(5201, "socat", "-u", listen, "CREATE:stored")
    client = ours.ns.ackclock("-c", "peer.test", "--raw", "-F", original, "-J")
    sink.wait()
    assert (lab.directory / "stored").read_bytes() == original.read_bytes()
    assert f"via {at(near)}, MTU 1400" in client.stderr
    stats = client.json()["ackclock"]
    assert total(stats, "path_mtu_changes") == 1 and stats["timeouts"] == 0
    kernel = kernel_count(ours.ns, "TcpOutRsts"), kernel_count(linux.ns, "TcpInCsumErrors")
    assert kernel == (0, 0)


def test_a_server_takes_every_address_and_answers_by_the_kernels_route(lab):
    ours, linux = hosts(lab, ipv6=True)
    second, other = hosts(lab, ours.ns, offloads=False)
    server = serve(ours.ns)
    ours.ns.ip(f"address add 198.19.0.1/32 dev {second.name}",
               f"address add fe80::1/64 dev {ours.name} nodad")
    other.ns.ip(f"route add 198.19.0.1 via {second.ip}")
    linux.ns.ip(f"address add fe80::2/64 dev {linux.name} nodad")
    for end, address in ((linux, ours.ip), (linux, ours.ip6), (linux, f"fe80::1%{linux.name}"),
                         (other, second.ip), (other, "198.19.0.1"), (ours, "127.0.0.1")):
        result = end.ns.ackclock("-c", address, "--bidir", "--verify", *BRIEF).json()
        assert result["ackclock"]["verify"]["bytes"] == 2 << 20

    # The way back is another veth.
    back, arrival = lab.veth(ours.ns, linux.ns)
    for end in (back, arrival):
        end.use_kernel()
    ours.ns.ip(f"route add 198.19.0.2 via {arrival.ip}")
    linux.ns.ip("address add 198.19.0.2/32 dev lo")
    linux.ns.run("iperf3", "-c", ours.ip, "-B", "198.19.0.2", "-R", *BRIEF)
    assert back.link()["stats64"]["tx"]["bytes"] > 1 << 20
    assert kernel_count(ours.ns, "TcpOutRsts") == 0
    assert server.returncode is None


def test_a_router_takes_nothing_that_it_forwards_and_a_bridge_nothing_twice(lab):
    linux, port = lab.veth()
    router = port.ns
    router.ip("link add br0 up type bridge", f"link set {port.name} master br0",
              f"address add {port.ip}/24 dev br0")
    linux.use_kernel()
    far, beyond = hosts(lab, router)
    router.sysctl("net.ipv4.ip_forward", 1)
    linux.ns.ip(f"route add default via {port.ip}")
    beyond.ns.ip(f"route add default via {far.ip}")
    server = lab.wait_running(serve(router, "-1", "-J"))
    beyond.ns.serve(5201, "iperf3", "-s", "-1")
    linux.ns.run("iperf3", "-c", beyond.ip, *BRIEF)
    assert lab.stats(server)["device"]["rx_packets"] == 0
    linux.ns.ackclock("-c", port.ip, *BRIEF)
    assert total(server.wait().json()["ackclock"], "duplicate_segments") == 0


def test_bind_and_bind_dev_restrict_a_server_and_server_allow_is_honoured(lab):
    ours, linux = hosts(lab)
    second, other = hosts(lab, ours.ns)
    other.ns.ip(f"route add {ours.ip} via {second.ip}")
    serve(ours.ns, "-B", ours.ip)
    serve(ours.ns, "--bind-dev", second.name, port=5202)
    serve(ours.ns, "--set", f"server.allow={other.ip}/32", port=5203)

    def error(end, address, port):
        done = end.ns.run("iperf3", "-c", address, "-p", port, *BRIEF, status=None)
        return done.json().get("error")

    assert error(linux, ours.ip, 5201) is None and "refused" in error(other, second.ip, 5201)
    assert error(other, ours.ip, 5202) is None and "refused" in error(linux, ours.ip, 5202)
    assert error(other, second.ip, 5203) is None and error(linux, ours.ip, 5203)
    # The same port of another address is still the kernel's.
    ours.ns.start("iperf3", "-s", "-B", second.ip, "--forceflush").wait_for("listening")
    assert error(other, second.ip, 5201) is None


def test_the_manuals_ingress_rule_protects_a_server_and_an_input_rule_does_not(lab):
    ours, linux = hosts(lab)
    linux.ns.ip("address add 198.19.0.2/32 dev lo")
    ours.ns.ip(f"route add default via {linux.ip}")
    rules = re.search(r"<<'END'\n(.*?)END", (ROOT / "docs/shared-mode.md").read_text(), re.DOTALL)
    ours.ns.configure("nft", "-f", "-", text=rules[1].replace("eth1", ours.name) + """
        table inet host {
          chain input { type filter hook input priority 0; policy drop; }
        }""")
    server = serve(ours.ns)
    linux.ns.run("iperf3", "-c", ours.ip, "-B", "198.19.0.2", "--connect-timeout", 100, status=1)
    assert lab.stats(lab.wait_running(server))["device"]["rx_packets"] == 0
    linux.ns.run("iperf3", "-c", ours.ip, *BRIEF)


def test_the_kernel_is_made_to_replace_a_stale_neighbour(lab):
    ours, linux = hosts(lab)
    for key, value in (("delay_first_probe_time", 0), ("retrans_time_ms", 20)):
        ours.ns.sysctl(f"net.ipv4.neigh.{ours.name}.{key}", value)
    ours.ns.ip(f"neighbour add {linux.ip} dev {ours.name} lladdr 02:00:00:00:00:09 nud stale")
    linux.ns.serve(5201, "iperf3", "-s", "-1")
    ours.ns.ackclock("-c", linux.ip, *BRIEF)
    assert linux.link()["address"] in ours.ns.configure("ip", "neighbour")


def test_a_client_chooses_its_address_interface_and_ports(lab):
    ours, linux = hosts(lab)
    second, arrival = lab.veth(ours.ns, linux.ns)
    for end in (second, arrival):
        end.use_kernel()
    ours.ns.ip(f"address add 198.18.0.7/24 dev {ours.name}",
               f"route add {linux.ip} via {arrival.ip} metric 9 table main",
               f"route add {linux.ip} dev {ours.name} metric 1")
    linux.ns.serve(5201, "iperf3", "-s")
    result = ours.ns.ackclock("-c", linux.ip, "-B", "198.18.0.7", "--cport", 6000, "-P", 2, *BRIEF)
    assert connected(result.json(), "local_host") == ["198.18.0.7"] * 2
    assert connected(result.json(), "local_port") == [6000, 6001]
    result = ours.ns.ackclock("-c", linux.ip, "--bind-dev", second.name, *BRIEF).json()
    assert connected(result, "local_host") == [second.ip]
    assert second.link()["stats64"]["tx"]["bytes"] > 1 << 20

    ours.ns.serve(6000, "socat", "TCP4-LISTEN:6000", "STDOUT")
    taken = ours.ns.ackclock("-c", linux.ip, "--cport", 6000, *BRIEF, status=1).json()
    assert "port 6000 is already in use" in taken["error"]


def test_128_streams_on_several_workers_need_no_hand_over(lab):
    ours, theirs = hosts(lab, ipv6=True)
    server = serve(theirs.ns, "--cores", cores(3))
    few_files = ["prlimit", "--nofile=100:1000"]
    clients = [ours.ns.start(*few_files, ACKCLOCK, "-c", address, "-P", 128, "--verify", "--cores",
                             cores(2), *BRIEF) for address in (theirs.ip, theirs.ip6)]
    for stats in [client.wait().json()["ackclock"] for client in clients] + [lab.stats(server)]:
        assert all(core["flows_opened"] >= 64 for core in stats["cores"])
        assert total(stats, "handovers_out") == 0
    assert kernel_count(ours.ns, "TcpOutRsts") == 0


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_localhost_against_iperf3_in_both_roles(lab, host):
    ns = lab.namespace()
    ns.sysctl("net.ipv6.conf.lo.disable_ipv6", 0)
    stock = ns.serve(5201, "iperf3", "-s", "-1")
    end = ns.ackclock("-c", host, "--bidir", *BRIEF).json()["end"]
    assert end["sum_sent"]["bytes"] == 1 << 20 and end["sum_received_bidir_reverse"]["bytes"] > 0
    stock.wait()
    ns.ip("link set lo mtu 4000")
    serve(ns, "-1")  # The kernel still has that port in TIME-WAIT.
    end = ns.run("iperf3", "-c", host, "-R", *BRIEF).json()["end"]
    assert end["sum_received"]["bytes"] >= 1 << 20
    assert kernel_count(ns, "TcpInCsumErrors") == 0


def test_a_tunnel_with_no_ethernet_header(lab):
    ours, linux = lab.namespace(), lab.namespace()
    tunnel = "TUN:198.18.9.{}/24,tun-name=tun0,iff-no-pi,iff-up"
    for ns, host, own, other in ((ours, 1, "a", "b"), (linux, 2, "b", "a")):
        ns.start("socat", f"UNIX-SENDTO:{other},bind={own}", tunnel.format(host))
        wait_until(lambda: "198.18.9." in ns.configure("ip", "address", "show", "up"), "the tunnel")
    original = lab.random_file("sent", 300_001)
    sink = linux.serve(5201, "socat", "-u", "TCP4-LISTEN:5201", "CREATE:stored")
    client = ours.ackclock("-c", "198.18.9.2", "--raw", "-F", original, "-b", "50M")
    assert "on tun0" in client.stderr
    sink.wait()
    assert (lab.directory / "stored").read_bytes() == original.read_bytes()


@BOTH_FAMILIES
def test_cap_net_raw_is_enough_to_keep_the_kernel_silent(lab, ipv6):
    ours, linux = hosts(lab, ipv6=ipv6)
    linux.ns.sysctl("net.ipv4.ip_default_ttl", 255)
    server = serve(ours.ns, "-1", "--raw", "-F", "stored", prefix=ONLY_NET_RAW)
    original = lab.random_file("sent", 3_000_001)
    target = f"TCP6:[{ours.ip6}]:5201" if ipv6 else f"TCP4:{ours.ip}:5201"
    linux.ns.run("socat", "-u", "-b", 1 << 20, f"OPEN:{original}", target)
    server.wait()
    assert (lab.directory / "stored").read_bytes() == original.read_bytes()
    assert kernel_count(ours.ns, "TcpOutSegs") == kernel_count(ours.ns, "TcpOutRsts") == 0


def test_what_cannot_work_gets_one_line(lab):
    ours, linux = hosts(lab)
    ns = ours.ns
    no_capability = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]
    for role in (["-s"], ["-c", linux.ip]):
        assert "setcap cap_net_raw+ep" in refusal(ns, *role, prefix=no_capability)
        assert "not an address of this host" in refusal(ns, *role, "-B", "198.18.0.9")
        assert "no interface 'absent0'" in refusal(ns, *role, "--bind-dev", "absent0")
    assert "no route to 198.19.0.9" in refusal(ns, "-c", "198.19.0.9")
    assert "no route to 198.18.0.255" in refusal(ns, "-c", "198.18.0.255")
    assert "MTU of 1500" in refusal(ns, "-c", linux.ip, "--mtu", 9000)
    assert "only an IPv4 address" in refusal(ns, "-c", linux.ip, "-6", status=2)
    assert "the device is" in refusal(ns, "-s", "--bind-dev", "lo", *ours.flags(), status=2)
    assert "needs a device" in refusal(ns, "qualify", linux.ip, status=2)
    assert "refused" in ns.ackclock("-c", linux.ip, "-J", status=1).json()["error"]
    ns.sysctl(f"net.ipv4.neigh.{ours.name}.retrans_time_ms", 50)
    assert "unreachable" in ns.ackclock("-c", "198.18.0.9", "-J", status=1).json()["error"]


def test_a_port_is_refused_while_the_kernel_uses_it(lab):
    ours, linux = hosts(lab)
    ours.ns.serve(5201, "socat", "TCP4-LISTEN:5201,reuseaddr", "SYSTEM:echo hello; cat")
    assert "port 5201 is already in use" in refusal(ours.ns, "-s")
    linux.ns.start("socat", "-u", f"TCP4:{ours.ip}:5201", "STDOUT").wait_for("hello")
    assert not ours.ns.listens(5201)
    assert "port 5201 is already in use" in refusal(ours.ns, "-s")


def test_the_port_is_ours_alone_and_sigkill_leaves_nothing(lab):
    ours, linux = hosts(lab)

    def state():
        return ours.ns.configure("sh", "-c", "ss -Hat0; nft list ruleset; ip -d link; ip address; "
                                 "ip rule; ip route; tc qdisc; grep -r . /proc/sys/net/ipv4/conf")

    before = state()
    server = serve(ours.ns)
    assert "already in use" in refusal(ours.ns, "-s")
    bind = ("from socket import *; s = socket(); s.setsockopt(SOL_SOCKET, SO_REUSEADDR, 1); "
            "s.bind(('', 5201))")
    assert "in use" in ours.ns.run(sys.executable, "-c", bind, status=1).stderr
    linux.ns.start("iperf3", "-c", ours.ip, "-t", 0, "-b", "10M")
    lab.wait_for_count(lab.wait_running(server), "rx_payload_bytes", 10_000)
    server.signal(signal.SIGKILL).wait(-signal.SIGKILL)
    assert state() == before
