"""The rows of the comparison, and their targets."""

from dataclasses import dataclass

from bottleneck import QUEUES
from libtpa import Tuning

LAWS = ("reno", "cubic")
LOSSES = (0.001, 0.01, 0.02)
# The groups whose figures hardly depend on whether the two cores share a cache.
ANY_PLACEMENT = ("cores", "sim", "memory", "control", "loss", "bottleneck", "fairness")


def ceilings(device: str, *shapes: tuple[int, int], more: str = "") -> tuple[str, ...]:
    """A name for each ring and burst. After its first word, it is perf/ceiling's arguments."""
    return tuple(
        f"ceiling {device} device.tx_ring={ring} device.burst={burst} {more}".strip()
        for ring, burst in shapes
    )


# The best of a short search. Which of them wins depends on the CPU, and on where its cores lie.
CEILINGS = {
    "ring": ceilings("ring", (1024, 256), (2048, 256)),
    "avx2": ceilings("ring", (1024, 256), (2048, 256), more="device.simd=avx2"),
    "memif": ceilings("memif", (4096, 256), (16384, 256)),
    "virtio": ceilings("virtio", (2048, 256))
    + ceilings("virtio", (2048, 64), more="whole_frames=true"),
    "virtio-tso": ceilings("virtio-tso", (128, 16), (2048, 4)),
}
MEMIF_RINGS = {f"memif ring {ring}": ring for ring in (1024, 16384)}
LIBTPA_BULK = {
    f"libtpa ring {ring}, {'no copy' if zero_copy else 'copying'}": Tuning(ring, 16384, zero_copy)
    for ring in (1024, 4096)
    for zero_copy in (True, False)
}


@dataclass(frozen=True)
class Row:
    """The target is for the ratio to the baseline, or without one for the figure itself.

    Of several baselines, the one with the highest median counts.
    """

    group: str
    title: str
    case: str
    baseline: str | tuple[str, ...] = ()
    target: float | None = None
    key: str = "gbps"
    at_most: bool = False

    @property
    def baselines(self) -> tuple[str, ...]:
        return (self.baseline,) if isinstance(self.baseline, str) else self.baseline


def costs(title: str, case: str, *keys: str) -> list[Row]:
    return [Row("port", f"{title}: the {key}, ns a segment", case, key=key) for key in keys]


SIDES = ("sender", "receiver")
MODELS = ("sender's model", "receiver's model")
ROWS = [
    Row("port", "The port path without TSO and LRO, against `loop`", "port", "loop", 0.9),
    Row("port", "The port path with all offloads, against `loop`", "port offloads", "loop", 2),
    Row("port", "The first, with receive buffers out of the cache, against itself", "port cold",
        "port", 0.7),
    Row("port", "10,000 flows on the port path, against one", "10000 flows", "port", 0.8),
    Row("port", "100,000 flows on the port path, against one", "100000 flows", "port", 0.8),
    Row("port", "100,000 flows, Jain's index", "100000 flows", (), 0.95, "jain"),
    *costs("Without TSO and LRO", "port", *SIDES, *MODELS),
    *costs("With all offloads", "port offloads", *SIDES, *MODELS),
    *costs("Out of the cache", "port cold", *SIDES, *MODELS),
    *costs("`loop`", "loop", *SIDES),
    Row("port", "A cache line to the other core and back, ns", "line", key="ns"),
    Row("loop", "`loop`, against the ring's ceiling", "loop", CEILINGS["ring"], 0.85),
    Row("loop", "The same, both with `device.simd=avx2`", "avx2", CEILINGS["avx2"], 0.85),
    Row("loop", "`loop`, against iperf3 on a veth with offloads", "loop", "iperf3 offloads", 3),
    Row("loop", "`--verify`, against none", "verify", "loop", 0.8),
    Row("loop", "`--profile rfc2582`, against the default", "rfc2582", "loop", 0.6),
    Row("loop", "`-C bbr`, against the default", "bbr", "loop", 0.8),
    Row("loop", "`-C dctcp`, against the default", "dctcp", "loop", 0.8),
    Row("cores", "Two cores with both ends each, against one", "two cores", "one core", 1.9),
    Row("memif", "memif, against libtpa's best", "memif", tuple(LIBTPA_BULK), 1.8),
    Row("memif", "The application's own memory, against libtpa's best", "own memory",
        tuple(LIBTPA_BULK), 1.5),
    Row("memif", "memif, against our best ring", "memif", tuple(MEMIF_RINGS), 0.9),
    Row("memif", "memif, against its ceiling", "memif", CEILINGS["memif"], 0.85),
    Row("virtio", "virtio-user to vhost, against its ceiling", "virtio", CEILINGS["virtio"], 0.85),
    Row("virtio", "The same with TSO", "virtio-tso", CEILINGS["virtio-tso"], 0.85),
    Row("af_packet", "af_packet to Linux with offloads, against Linux", "to Linux offloads",
        "iperf3 offloads", 0.9),
    Row("af_packet", "af_packet from Linux, likewise", "from Linux offloads", "iperf3 offloads",
        0.9),
    Row("af_packet", "The shared mode to Linux, likewise", "shared to Linux", "iperf3 offloads"),
    Row("af_packet", "The shared mode from Linux, likewise", "shared from Linux",
        "iperf3 offloads"),
    Row("af_packet", "af_packet to Linux without offloads, against Linux", "to Linux", "iperf3",
        0.85),
    Row("af_packet", "af_packet from Linux, likewise", "from Linux", "iperf3", 0.85),
    Row("transactions", "`--rr`, thousands a second, against libtpa", "rr", "libtpa rr", 1.1,
        "thousands"),
    Row("transactions", "Its median in µs", "rr", "libtpa rr", key="p50"),
    Row("transactions", "Its 99th percentile in µs", "rr", "libtpa rr", 1, "p99", True),
    Row("transactions", "`--crr`, thousands a second, against libtpa", "crr", "libtpa crr", 1.5,
        "thousands"),
    Row("transactions", "`--crr -P 64`, likewise", "crr 64", "libtpa crr 64", 3, "thousands"),
    Row("transactions", "`--rr`, thousands a second, against sockperf on Linux", "rr", "sockperf",
        key="thousands"),
    Row("transactions", "Its median in µs", "rr", "sockperf", key="p50"),
    Row("transactions", "Its 99th percentile in µs", "rr", "sockperf", key="p99"),
    Row("sim", "`sim` at 10% loss, million segments a CPU second, against none", "sim loss", "sim",
        0.4, "millions"),
    Row("memory", "Bytes for each of a million idle connections", "idle", (), 1024, "bytes", True),
    Row("memory", "MiB resident late in a test, against early", "late", "early", 1.01, "mib", True),
    Row("control", "Scraped ten times a second, against not", "scraped", "unwatched", 0.99),
    Row("control", "With stalled control clients, against none", "stalled", "unwatched", 0.99),
    *(
        Row("loss", f"{law}, {loss:.1%} loss, against Linux", f"{law} {loss}",
            f"Linux {law} {loss}", 1)
        for law in LAWS
        for loss in LOSSES
    ),
    *(
        Row("bottleneck", f"{law}, tbf with a {queue} queue, against Linux", f"{law} {queue} queue",
            f"Linux {law} {queue} queue", 0.95)
        for law in LAWS
        for queue in QUEUES
    ),
    *(
        Row("fairness", f"{law} beside Linux's on a bottleneck, Jain's index", f"{law} shared", (),
            0.9, "jain")
        for law in LAWS
    ),
]
