"""The cases of the comparison by name, and those that need Linux or watch a running ackclock."""

import os
import re
import socket
import sys
import time
import urllib.request
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import libtpa
import rates
from bottleneck import QUEUES, through_tbf
from rates import WARM_UP, Flags, Measure, goodput, jain, loop, settings
from rows import CEILINGS, LAWS, LIBTPA_BULK, LOSSES, MEMIF_RINGS

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))
from lab import BUILD, Lab, wait_until  # noqa: E402

# A site's or a user's own defaults would change what is measured.
os.environ.update(ACKCLOCK_DEFAULTS_PATH="", ACKCLOCK_CONFIG="")

Case = Callable[[], Measure]

SHARED_SECONDS = 15


def to_linux(lab: Any, seconds: int, ours: bool, flags: Flags, offloads: bool = False,
             loss: float = 0, shared: bool = False) -> Measure:
    """ackclock or iperf3 is the client of an iperf3 server, over one veth."""
    near, far = lab.pair(offloads=offloads)
    if loss:
        far.lose_arriving(loss)
    far.ns.serve(5201, "iperf3", "-s", "-1", "-A", 1)
    test = ["-c", far.ip, "-J", "-t", seconds, *flags]
    if ours and not shared:
        return goodput(near.start_ackclock(*test, "--cores", 0))
    near.use_kernel()
    if ours:
        return goodput(near.ns.start_ackclock(*test, "--cores", 0))
    return goodput(near.ns.start("iperf3", *test, "-A", 0))


def sockperf(lab: Any, seconds: int) -> Measure:
    """Linux's request and response over a veth, both ends polling. 14 bytes is sockperf's least."""
    near, far = lab.pair()
    near.use_kernel()
    both = ["--tcp", "--nonblocked", "-i", far.ip, "-p", 5201]
    far.ns.serve(5201, "taskset", "-c", 1, "sockperf", "server", *both)
    test = ["ping-pong", "--full-rtt", "-m", 14, "-t", seconds]
    text = near.ns.run("taskset", "-c", 0, "sockperf", *test, *both).stdout
    time_taken, count = re.findall(r"Valid Duration.*=([\d.]+) sec.*Messages=(\d+)", text)[0]
    percentiles = dict(re.findall(r"percentile (50|99)\.000 = +([\d.]+)", text))
    latency = {f"p{which}": float(value) for which, value in percentiles.items()}
    return {"thousands": int(count) / float(time_taken) / 1e3} | latency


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


def cases(seconds: int, tperf: Path | None) -> dict[str, Case]:
    """libtpa's are there only if its program is given."""

    def case(method: Callable[..., Measure], *arguments: object, **options: object) -> Case:
        def run() -> Measure:
            with closing(Lab()) as lab:
                return method(lab, seconds, *arguments, **options)

        return run

    virtio = partial(case, rates.two_processes, "vhost", "virtio-user")
    memif = partial(case, rates.two_processes, "memif", "memif")
    model = ["--dev", "model:ideal"]
    frames = settings(tso="false", lro="false")
    cold = ["--dev", "model:ideal,dma=headers", *frames, *settings(rx_ring=32768)]
    known = {
        "line": case(rates.ceiling, BUILD, "line"),
        "loop": case(loop, []),
        "avx2": case(loop, settings(simd="avx2")),
        "verify": case(loop, ["--verify"]),
        "rfc2582": case(loop, ["--profile", "rfc2582"]),
        "bbr": case(loop, ["-C", "bbr"]),
        "dctcp": case(loop, ["-C", "dctcp"]),
        "port": case(loop, [*model, *frames]),
        "port offloads": case(loop, model),
        "port cold": case(loop, cold),
        "10000 flows": case(rates.many_flows, 10_000, [*model, *frames]),
        "100000 flows": case(rates.many_flows, 100_000, [*model, *frames]),
        "one core": case(loop, ["--cores", "0,0"]),
        "two cores": case(loop, ["--cores", "0,1,0,1", "-P", 2]),
        "memif": memif([]),
        "own memory": case(rates.own_memory, BUILD),
        "virtio": virtio(settings(tso="false")),
        "virtio-tso": virtio([]),
        "rr": case(rates.transactions, ["--rr"]),
        "crr": case(rates.transactions, ["--crr"]),
        "crr 64": case(rates.transactions, ["--crr", "-P", 64]),
        "sockperf": case(sockperf),
        "sim": case(rates.simulated, ["-n", "1G"]),
        "sim loss": case(rates.simulated, ["-n", "300M", "--loss", "10%"]),
        "to Linux offloads": case(to_linux, True, [], offloads=True),
        "from Linux offloads": case(to_linux, True, ["-R"], offloads=True),
        "shared to Linux": case(to_linux, True, [], offloads=True, shared=True),
        "shared from Linux": case(to_linux, True, ["-R"], offloads=True, shared=True),
        "to Linux": case(to_linux, True, []),
        "from Linux": case(to_linux, True, ["-R"]),
        "iperf3": case(to_linux, False, ["-C", "cubic"]),
        "iperf3 offloads": case(to_linux, False, ["-C", "cubic"], offloads=True),
        "idle": case(idle),
        "early": case(resident, 1),
        "late": case(resident, 5),
    }
    for name in (name for names in CEILINGS.values() for name in names):
        known[name] = case(rates.ceiling, BUILD, *name.split()[1:])
    for name, ring in MEMIF_RINGS.items():
        known[name] = memif(settings(tx_ring=ring))
    if tperf:
        for name, tuning in LIBTPA_BULK.items():
            known[name] = case(libtpa.bulk, tperf, tuning)
        for name, kind, at_once in (("rr", "rr", 1), ("crr", "crr", 1), ("crr 64", "crr", 64)):
            tuning = libtpa.Tuning(ring=256 if at_once == 1 else 1024)
            known[f"libtpa {name}"] = case(libtpa.transactions, tperf, tuning, kind, at_once)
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
