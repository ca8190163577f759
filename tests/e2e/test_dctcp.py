"""-C dctcp between two programs. The sender's path model is the bottleneck that marks."""

import pytest

MARKING = "--link-rate 50M --delay 4ms --set path.ecn_threshold=6".split()
TEST = "-C dctcp -t 0.5 -J".split()


def has_note(result, words):
    return any(words in note for note in result["ackclock"]["notes"])


@pytest.mark.parametrize("way", [[], ["-R"]])
def test_a_server_runs_dctcp_for_a_client_that_asks(lab, way):
    near, far = lab.veth()
    server = far.serve_ackclock("-1", "-J", *(MARKING if way else []))
    asked = near.ackclock("-c", far.ip, "--verify", *TEST, *(way or MARKING)).json()
    for result in (asked, server.wait().json()):
        assert result["end"]["sender_tcp_congestion"] == "dctcp"
        assert result["end"]["receiver_tcp_congestion"] == "dctcp"
        assert has_note(result, "ECN marks lowered the window")
        assert not has_note(result, "DCTCP")


def test_a_server_can_refuse_ecn(lab):
    near, far = lab.veth()
    far.serve_ackclock("-1", "--set", "tcp.ecn=false")
    result = near.ackclock("-c", far.ip, *TEST, *MARKING, "-R").json()
    assert result["end"]["sender_tcp_congestion"] in ("reno", "newreno")
    assert has_note(result, "refused ECN")


@pytest.mark.parametrize("tcp_ecn, laws, note", [
    (0, ("reno", "newreno"), "refused ECN"), (2, ("dctcp",), "ECN marks lowered the window"),
])
def test_linux_as_the_receiver(lab, tcp_ecn, laws, note):
    ours, linux = lab.pair()
    linux.ns.sysctl("net.ipv4.tcp_ecn", tcp_ecn)
    linux.ns.serve(5201, "iperf3", "-s", "-1")
    result = ours.ackclock("-c", linux.ip, *TEST, *MARKING).json()
    assert result["end"]["sender_tcp_congestion"] in laws
    assert has_note(result, note)
    if tcp_ecn:  # Whether the kernel has DCTCP depends on the machine.
        classic = result["end"]["receiver_tcp_congestion"] != "dctcp"
        assert has_note(result, "the receiver does not run DCTCP") == classic
