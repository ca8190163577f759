"""ackclock against itself, and the ceilings. Rates are payload Gb/s, at the receiver."""

import resource
from pathlib import Path
from typing import Any

Measure = dict[str, float]
Flags = list[object]

# The first half second holds slow start and the first touch of memory.
WARM_UP = ["-O", "0.5"]
MANY_FLOWS_SECONDS = 4
SEGMENT_BITS = 1448 * 8


def jain(shares: list[float]) -> float:
    return sum(shares) ** 2 / (len(shares) * sum(share**2 for share in shares))


def settings(**device: object) -> Flags:
    return [word for key, value in device.items() for word in ("--set", f"device.{key}={value}")]


def goodput(process: Any) -> Measure:
    return {"gbps": process.wait().json()["end"]["sum_received"]["bits_per_second"] / 1e9}


def ceiling(lab: Any, seconds: int, build: Path, device: str, *words: str) -> Measure:
    figures = lab.run(build / "perf/ceiling/ceiling", device, seconds, *words).json()
    return {key: figures[key] for key in ("gbps", "ns") if key in figures}


def loop(lab: Any, seconds: int, flags: Flags) -> Measure:
    """With the nanoseconds for a segment that each side was busy, and a model NIC's part apart."""
    process = lab.start_ackclock("loop", "-J", "-t", seconds, *WARM_UP, *flags)
    figures = goodput(process)
    stats = process.json()["ackclock"]
    for side, core, prefix in (("sender", 0, ""), ("receiver", -1, "server_")):
        busy, idle = (stats["cores"][core][key] for key in ("busy_cycles", "idle_cycles"))
        model = stats["device"].get(f"{prefix}model_cycles", 0)
        ns_per_cycle = SEGMENT_BITS / figures["gbps"] / (busy + idle)
        figures[side] = (busy - model) * ns_per_cycle
        figures[f"{side}'s model"] = model * ns_per_cycle
    return figures


def many_flows(lab: Any, seconds: int, flows: int, flags: Flags) -> Measure:
    test = ["-t", max(seconds, MANY_FLOWS_SECONDS), "-i", 0, *WARM_UP, "-P", flows]
    process = lab.start_ackclock("loop", "-J", *test, *flags)
    shares = [stream["receiver"]["bytes"] for stream in process.wait().json()["end"]["streams"]]
    if len(shares) != flows:
        raise RuntimeError(f"the result lists {len(shares)} streams, not {flows}")
    return goodput(process) | {"jain": jain(shares)}


def start_pair(lab: Any, seconds: int, server: str, client: str, both: Flags, test: Flags) -> Any:
    """Two processes on a shared-memory link. Returns the client."""
    link = lab.directory / "link"
    listening = ["--dev", f"{server}:{link}", "--ip", "198.18.0.2/24", "--cores", 1]
    connecting = ["--dev", f"{client}:{link}", "--ip", "198.18.0.1/24", "--cores", 0]
    lab.wait_running(lab.start_ackclock("-s", "-1", *listening, *both))
    return lab.start_ackclock(
        "-c", "198.18.0.2", "-J", "-t", seconds, *WARM_UP, *connecting, *both, *test
    )


def two_processes(lab: Any, seconds: int, server: str, client: str, flags: Flags) -> Measure:
    return goodput(start_pair(lab, seconds, server, client, flags, []))


def transactions(lab: Any, seconds: int, flags: Flags) -> Measure:
    client = start_pair(lab, seconds, "memif", "memif", [], flags)
    figures = client.wait().json()["ackclock"]["transactions"]
    if figures["failed"]:
        raise RuntimeError(f"{figures['failed']} transactions failed")
    latency = {key: figures["latency_us"][key] for key in ("p50", "p99")}
    return {"thousands": figures["per_second"] / 1e3} | latency


def own_memory(lab: Any, seconds: int, build: Path) -> Measure:
    program, link = build / "perf/own_memory", lab.directory / "link"
    receiver = lab.start(program, "receive", seconds, f"device.spec=memif:{link}", "device.cores=1")
    receiver.wait_until(link.exists, "the memif socket")
    lab.start(program, "send", seconds, f"device.spec=memif:{link}", "device.cores=0")
    return {"gbps": receiver.wait().json()["gbps"]}


def simulated(lab: Any, _: int, flags: Flags) -> Measure:
    """Millions of the sender's segments for each second of the whole program's CPU time."""

    def cpu_seconds() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = cpu_seconds()
    process = lab.ackclock("sim", "-J", "-i", 0, *flags)
    segments = process.json()["ackclock"]["cores"][0]["tx_packets"]
    return {"millions": segments / (cpu_seconds() - before) / 1e6}
