"""RFC 2582 on a real device: a peer that is not TCP checks the answer to each ACK."""

import sys
from pathlib import Path

PEER = Path(__file__).with_name("scripted_peer.py")

# The segment that arrives, and those that its ACK must let out. 9 and 12 are lost.
TWO_LOSSES = [
    [0, [1, 2]],
    *([n, [2 * n + 1, 2 * n + 2]] for n in range(1, 9)),  # Slow start, to a cwnd of 10.
    [10, []],
    [11, []],
    [13, [9]],  # Steps 1 and 2: ssthresh is 5, cwnd 8, and `recover` ends segment 18.
    [14, []],  # Step 3.
    [15, []],
    [16, [19]],  # Step 4: cwnd is 11.
    [17, [20]],
    [18, [21]],
    [9, [12, 22]],  # Step 5, a partial ACK: cwnd is 13 - 3 + 1.
    [19, [23]],
    [20, [24]],
    [21, [25]],
    [12, [26]],  # Step 5, the full ACK: cwnd is min(5, 4 + 1).
    *([n, [n + 5]] for n in range(22, 27)),  # Congestion avoidance.
    [27, [32, 33]],  # cwnd passes 6.
    *([n, []] for n in range(28, 34)),
]


def test_two_losses_in_a_window_are_repaired_as_rfc_2582_says(lab):
    ours, theirs = lab.veth()
    peer = theirs.ns.start(sys.executable, PEER, theirs.name, theirs.ip, 9, 12).wait_for("ready")
    # No timer may run out, however slowly the peer is scheduled.
    client = ours.start_ackclock(
        "-c", theirs.ip, "--raw", "-n", 33000, "-J", "--profile", "rfc2582",
        "--set", "device.tso=false",
        "--set", "tcp.min_rto=60s", "--set", "tcp.connect_timeout=60s")

    peer.wait_for("]]]")
    assert peer.json() == TWO_LOSSES
    result = client.wait().json()
    assert result["end"]["sum_sent"]["bytes"] == 33000
    assert result["end"]["sum_sent"]["retransmits"] == 2
    assert (result["ackclock"]["fast_retransmits"], result["ackclock"]["timeouts"]) == (1, 0)
