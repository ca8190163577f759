"""How each figure of the comparison is measured. Rates are payload Gb/s, at the receiver."""

import socket
import sys
import time
import urllib.request
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from bottleneck import QUEUES, through_tbf
from rows import LAWS, LOSSES

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))
from lab import BUILD, Lab, wait_until  # noqa: E402

Measure = dict[str, float]
Case = Callable[[], Measure]
Flags = list[object]

# The first half second holds slow start and the first touch of memory.
WARM_UP = ["-O", "0.5"]
MANY_FLOWS_SECONDS = 4
SHARED_SECONDS = 15


def jain(shares: list[float]) -> float:
    return sum(shares) ** 2 / (len(shares) * sum(share**2 for share in shares))


def goodput(process: Any) -> Measure:
    return {"gbps": process.wait().json()["end"]["sum_received"]["bits_per_second"] / 1e9}


def ceiling(lab: Any, seconds: int, device: str) -> Measure:
    return {"gbps": lab.run(BUILD / "perf/ceiling/ceiling", device, seconds).json()["gbps"]}


def loop(lab: Any, seconds: int, flags: Flags) -> Measure:
    return goodput(lab.start_ackclock("loop", "-J", "-t", seconds, *WARM_UP, *flags))


def many_flows(lab: Any, seconds: int, flows: int) -> Measure:
    length = max(seconds, MANY_FLOWS_SECONDS)
    process = lab.start_ackclock("loop", "-J", "-t", length, "-i", 0, *WARM_UP, "-P", flows)
    shares = [stream["receiver"]["bytes"] for stream in process.wait().json()["end"]["streams"]]
    if len(shares) != flows:
        raise RuntimeError(f"the result lists {len(shares)} streams, not {flows}")
    return goodput(process) | {"jain": jain(shares)}


def two_processes(lab: Any, seconds: int, server: str, client: str, flags: Flags) -> Measure:
    link = lab.directory / "link"
    listening = ["--dev", f"{server}:{link}", "--ip", "198.18.0.2/24", "--cores", 1]
    connecting = ["--dev", f"{client}:{link}", "--ip", "198.18.0.1/24", "--cores", 0]
    lab.wait_running(lab.start_ackclock("-s", "-1", *listening, *flags))
    return goodput(
        lab.start_ackclock("-c", "198.18.0.2", "-J", "-t", seconds, *WARM_UP, *connecting, *flags)
    )


def to_linux(lab: Any, seconds: int, ours: bool, flags: Flags, offloads: bool = False,
             loss: float = 0) -> Measure:
    """ackclock or iperf3 is the client of an iperf3 server, over one veth."""
    near, far = lab.pair(offloads=offloads)
    if loss:
        far.lose_arriving(loss)
    far.ns.serve(5201, "iperf3", "-s", "-1", "-A", 1)
    test = ["-c", far.ip, "-J", "-t", seconds, *flags]
    if ours:
        return goodput(near.start_ackclock(*test, "--cores", 0))
    near.use_kernel()
    return goodput(near.ns.start("iperf3", *test, "-A", 0))


def shared_bottleneck(lab: Any, _: int, law: str) -> Measure:
    """ackclock and iperf3 each send through one Linux router, whose way out is a tbf."""
    router = lab.namespace()
    router.sysctl("net.ipv4.ip_forward", 1)
    links = [lab.veth(right=router, offloads=False) for _ in range(3)]
    (ours, our_gateway), (theirs, _), (receiver, way_out) = links
    for end, gateway in links:
        gateway.use_kernel()
        if end is not ours:
            end.use_kernel()
            end.ns.ip(f"route add default via {gateway.ip}")
    way_out.shape("100mbit", limit="256kb")
    for port in (5201, 5202):
        receiver.ns.serve(port, "iperf3", "-s", "-1", "-p", port)
    test = ["-c", receiver.ip, "-J", "-t", SHARED_SECONDS, "-O", 2, "-C", law]
    senders = [
        ours.start_ackclock(*test, "--gateway", our_gateway.ip),
        theirs.ns.start("iperf3", *test, "-p", 5202),
    ]
    shares = [goodput(sender)["gbps"] for sender in senders]
    return {"jain": jain(shares), "our share": shares[0] / sum(shares)}


def idle(lab: Any, _: int) -> Measure:
    return {"bytes": float(lab.run(BUILD / "perf/steady", "idle", 1_000_000).stdout)}


def resident(lab: Any, seconds: int, factor: int) -> Measure:
    process = lab.wait_running(lab.start_ackclock("loop", "-t", 0, "-P", 16, "--loss", "0.01%"))
    time.sleep(seconds * factor)
    status = Path(f"/proc/{process.pid}/status").read_text()
    return {"mib": int(status.split("VmRSS:")[1].split()[0]) / 1024}


def watched(lab: Any, seconds: int, watcher: str) -> Measure:
    """Both ends run on CPU 0, so that the control plane has a CPU, as it would beside a NIC."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    process = lab.start_loop_on_machine(
        "-J", "-t", seconds, *WARM_UP, "--cores", "0,0", "--metrics", port
    )
    wait_until(lab.control_socket(process).exists, "the control socket")
    end = time.monotonic() + seconds
    with socket.socket(socket.AF_UNIX) as mute, socket.socket(socket.AF_UNIX) as deaf:
        if watcher == "stalled":
            for client, request in ((mute, b'{"command'), (deaf, b'{"command": "stats"}\n' * 500)):
                client.connect(str(lab.control_socket(process)))
                client.sendall(request)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        while time.monotonic() + 0.1 < end:
            time.sleep(0.1)
            if watcher == "scraped":
                opener.open(f"http://127.0.0.1:{port}/metrics").read()
        return goodput(process)


def cases(seconds: int) -> dict[str, Case]:
    def case(method: Callable[..., Measure], *arguments: object, **options: object) -> Case:
        def run() -> Measure:
            with closing(Lab()) as lab:
                return method(lab, seconds, *arguments, **options)

        return run

    virtio = partial(case, two_processes, "vhost", "virtio-user")
    known = {
        "loop": case(loop, []),
        "verify": case(loop, ["--verify"]),
        "rfc2582": case(loop, ["--profile", "rfc2582"]),
        "10000 flows": case(many_flows, 10_000),
        "100000 flows": case(many_flows, 100_000),
        "one core": case(loop, ["--cores", "0,0"]),
        "two cores": case(loop, ["--cores", "0,1,0,1", "-P", 2]),
        "memif": case(two_processes, "memif", "memif", []),
        "virtio": virtio(["--set", "device.tso=false"]),
        "virtio-tso": virtio([]),
        "to Linux": case(to_linux, True, []),
        "from Linux": case(to_linux, True, ["-R"]),
        "iperf3": case(to_linux, False, ["-C", "cubic"]),
        "iperf3 offloads": case(to_linux, False, ["-C", "cubic"], offloads=True),
        "idle": case(idle),
        "early": case(resident, 1),
        "late": case(resident, 5),
    }
    for device in ("ring", "memif", "virtio", "virtio-tso"):
        known[f"{device} ceiling"] = case(ceiling, device)
    for watcher in ("unwatched", "scraped", "stalled"):
        known[watcher] = case(watched, watcher)
    for law in LAWS:
        known[f"{law} shared"] = case(shared_bottleneck, law)
        for queue in QUEUES:
            known[f"{law} {queue} queue"] = case(through_tbf, True, law, queue)
            known[f"Linux {law} {queue} queue"] = case(through_tbf, False, law, queue)
        for loss in LOSSES:
            known[f"{law} {loss}"] = case(to_linux, True, ["-C", law], loss=loss)
            known[f"Linux {law} {loss}"] = case(to_linux, False, ["-C", law], loss=loss)
    return known
