"""The verdict with Linux's stack and iperf3 at the other end."""


def against_iperf3(ours, linux, *flags):
    linux.ns.serve(5201, "iperf3", "-s", "-1")
    return ours.ackclock("-c", linux.ip, "-J", *flags).json()["ackclock"]


def test_a_token_bucket_is_a_full_link(lab):
    """Its queue holds 200 ms of data, so the link stays busy while a worker is descheduled."""
    ours, linux = lab.pair(offloads=False)
    ours.shape("10mbit", limit="250kb")
    found = against_iperf3(ours, linux, "-t", 2)
    assert (found["limited_by"], found["decided"], found["notes"]) == ("link", True, [])
    assert found["link"]["state"] == "full"


def test_a_routers_token_bucket_is_a_full_link_with_offloads_on(lab):
    """The bucket would pass a 64 KB frame whole, and one ACK would answer it."""
    ours, near = lab.pair()
    far, linux = lab.veth(near.ns)
    for end in (far, linux):
        end.use_kernel()
    near.ns.sysctl("net.ipv4.ip_forward", 1)
    linux.ns.ip(f"route add default via {far.ip}")
    far.shape("20mbit", limit="250kb", burst="128kb")
    found = against_iperf3(ours, linux, "-t", 1.5, "--gateway", near.ip)
    assert (found["limited_by"], found["link"]["state"]) == ("link", "full")


def test_a_receiver_says_that_it_cannot_know(lab):
    ours, linux = lab.pair()
    found = against_iperf3(ours, linux, "-R", "-n", "1M")
    assert (found["limited_by"], found["decided"]) == ("unknown", False)
    assert "only a sender knows" in found["advice"]


def test_a_receiver_without_window_scaling_is_named(lab):
    ours, linux = lab.pair()
    linux.ns.sysctl("net.ipv4.tcp_window_scaling", 0)
    found = against_iperf3(ours, linux, "-n", "1M")
    assert "does not use window scaling" in found["notes"][0]
