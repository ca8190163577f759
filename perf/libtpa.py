"""libtpa's own benchmark, tperf, on both ends of a memif link."""

import re
import statistics
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SERVER, CLIENT = "198.18.0.2", "198.18.0.1"


@dataclass(frozen=True)
class Tuning:
    """What is searched for libtpa's best."""

    ring: int
    message: int = 1
    zero_copy: bool = True


def start(lab: Any, place: Any, tperf: Path, tuning: Tuning, role: str, *flags: object) -> Any:
    address, cpu = (SERVER, 1) if role == "server" else (CLIENT, 0)
    device = (
        f"net_memif0,role={role},socket={lab.directory}/link,socket-abstract=no,"
        f"rsize={tuning.ring.bit_length() - 1},bsize=1600"
    )
    settings = (
        f"net {{ ip = {address}; mask = 255.255.255.0; gw = 198.18.0.254; }} "
        f'dpdk {{ extra_args = "--no-huge -m 512 --no-pci --vdev={device}"; '
        "mbuf_mem_size = 256MB; } trace { enable = 0; } archive { enable = 0; } "
        "log { level = 0; } tcp { time_wait = 1ms; }"
    )
    environment = {
        "TPA_CFG": settings,
        "TPA_ID": role,
        "TPA_MASTER_CORE": str(cpu),
        "TPA_ROOT_PREFIX": "/dev/shm",
        "TPA_LOG_ROOT_PREFIX": "/dev/shm",
    }
    return place.start(tperf, "-S", cpu, *flags, env=environment)


def run(lab: Any, tperf: Path, tuning: Tuning, seconds: int, *flags: object) -> str:
    """The client's lines, one for each second but the first."""
    place = lab.namespace()  # libtpa opens a packet socket, for ARP.
    # It keeps its connections in a mapped file, which must not be on a disk.
    place.configure("mount", "-t", "tmpfs", "tmpfs", "/dev/shm")
    server = start(lab, place, tperf, tuning, "server", "-s")
    server.wait_until((lab.directory / "link").exists, "the memif socket")
    test = ["-c", SERVER, "-d", seconds + 1, "-m", tuning.message, "-W", int(tuning.zero_copy)]
    output: str = start(lab, place, tperf, tuning, "client", *test, *flags).wait().stdout
    return "\n".join(re.findall(r"^ +[1-9]\d* [A-Z]+ .*", output, re.MULTILINE))


def mean_of(pattern: str, lines: str) -> float:
    figures = [float(figure) for figure in re.findall(pattern, lines)]
    if not any(figures):
        raise RuntimeError(f"tperf printed no figure for {pattern}:\n{lines}")
    return statistics.mean(figures)


def bulk(lab: Any, seconds: int, tperf: Path, tuning: Tuning) -> dict[str, float]:
    """The client reads, so that the rate is the receiver's."""
    return {"gbps": mean_of(r"([\d.]+) read", run(lab, tperf, tuning, seconds, "-t", "read"))}


def transactions(lab: Any, seconds: int, tperf: Path, tuning: Tuning, kind: str,
                 at_once: int) -> dict[str, float]:
    lines = run(lab, tperf, tuning, seconds, "-t", kind, "-C", at_once)
    figures = {"thousands": mean_of(r"count=(\d+)", lines) / 1e3}
    # tperf as it comes prints no percentiles.
    return figures | {p: mean_of(rf"{p}=([\d.]+)us", lines) for p in ("p50", "p99") if p in lines}
