"""One flow through a Linux router whose way out is a tbf, for the `bottleneck` rows."""

from typing import Any

RATE = "100mbit"
# In tc's units. At this rate they hold 1.2 ms and 170 ms.
QUEUES = {"short": "15kb", "deep": "2mb"}
# Two frames, so that the bucket is no second queue.
BURST = "3100"


def send_through_tbf(lab: Any, ours: bool, flags: list[object], limit: str, delay_ms: int = 0,
                     loss: float = 0) -> Any:
    """ackclock or iperf3 sends to iperf3, and this returns the sender's JSON.

    With a delay, the receiver is ackclock, which holds back its ACKs. That needs no netem.
    """
    router = lab.namespace()
    router.sysctl("net.ipv4.ip_forward", 1)
    links = [lab.veth(right=router, offloads=False) for _ in range(2)]
    (sender, way_in), (receiver, way_out) = links
    for (end, gateway), is_ackclock in zip(links, (ours, delay_ms != 0)):
        gateway.use_kernel()
        if not is_ackclock:
            end.use_kernel()
            end.ns.ip(f"route add default via {gateway.ip}")
    way_out.shape(RATE, limit=limit, burst=BURST)
    if loss:
        way_in.lose_arriving(loss)
    if delay_ms:
        receiver.serve_ackclock("-1", "--gateway", way_out.ip, "--cores", 1,
                                "--delay", f"{delay_ms}ms")
    else:
        receiver.ns.serve(5201, "iperf3", "-s", "-1", "-A", 1)
    test = ["-c", receiver.ip, "-J", *flags]
    if ours:
        process = sender.start_ackclock(*test, "--gateway", way_in.ip, "--cores", 0)
    else:
        process = sender.ns.start("iperf3", *test, "-A", 0)
    return process.wait().json()


def through_tbf(lab: Any, seconds: int, ours: bool, law: str, queue: str) -> dict[str, float]:
    """Both senders name the law, as the kernel's default may differ."""
    result = send_through_tbf(lab, ours, ["-t", seconds, "-C", law], QUEUES[queue])
    return {"gbps": result["end"]["sum_received"]["bits_per_second"] / 1e9}
