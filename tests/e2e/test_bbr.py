"""-C bbr with iperf3 at the other end. The result names the law that each sender really used."""

import pytest

TEST = "-C bbr -n 4M -J".split()


def laws(result):
    return result["end"]["sender_tcp_congestion"], result["end"]["receiver_tcp_congestion"]


@pytest.mark.parametrize("way", [[], ["-R"]])
def test_a_client_asks_iperf3_for_it(lab, way):
    ours, linux = lab.pair()
    server = linux.ns.serve(5201, "iperf3", "-s", "-1", "-J")
    result = ours.ackclock("-c", linux.ip, *TEST, *way).json()
    # A kernel without BBR uses its default, and iperf3 knows which.
    theirs = server.wait().json()["end"]["sender_tcp_congestion" if way else
                                         "receiver_tcp_congestion"]
    allowed = linux.ns.run("cat", "/proc/sys/net/ipv4/tcp_allowed_congestion_control").stdout
    assert theirs == "bbr" or "bbr" not in allowed.split()
    assert laws(result) == ((theirs, "bbr") if way else ("bbr", theirs))


def test_a_server_sends_with_it_for_a_client_that_asks(lab):
    near, far = lab.veth()
    server = far.serve_ackclock("-1", "-J", "--trace", "trace")
    result = near.ackclock("-c", far.ip, *TEST, "--bidir", "-P", 2, "--verify").json()
    assert laws(result) == laws(server.wait().json()) == ("bbr", "bbr")
    assert result["ackclock"]["verify"]["errors"] == 0
    assert '"bbr_state":"startup"' in (lab.directory / "trace").read_text()
