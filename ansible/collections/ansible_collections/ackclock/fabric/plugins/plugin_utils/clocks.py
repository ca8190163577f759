"""What round trips prove about clocks. All times are in seconds."""

import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Offset:
    """How far one clock is ahead of another: by `seconds`, give or take `uncertainty`."""

    seconds: float
    uncertainty: float

    @staticmethod
    def between(low: float, high: float) -> "Offset":
        return Offset((low + high) / 2, (high - low) / 2)

    @property
    def low(self) -> float:
        return self.seconds - self.uncertainty

    @property
    def high(self) -> float:
        return self.seconds + self.uncertainty

    def relative_to(self, other: "Offset") -> "Offset":
        return Offset(self.seconds - other.seconds, self.uncertainty + other.uncertainty)

    def exceeds(self, tolerance: float) -> bool:
        """Whether it is surely over the tolerance, and a correction would surely be nearer."""
        return abs(self.seconds) - self.uncertainty > max(tolerance, self.uncertainty)

    def __str__(self) -> str:
        side = "ahead" if self.seconds > 0 else "behind"
        return f"{abs(self.seconds) * 1e3:.1f} ms {side}, +/- {self.uncertainty * 1e3:.1f} ms"


def from_round_trips(trips: Iterable[tuple[float, float, float]]) -> Offset:
    """Each trip is the time of asking, the host's answer, and the time of its arrival.

    The host read its clock somewhere between the two, however uneven the path. So each trip bounds
    the offset on both sides, and the best bounds may come from different trips.
    """
    low, high = float("-inf"), float("inf")
    for asked, answer, arrived in trips:
        if answer - arrived > high or answer - asked < low:  # A clock was stepped meanwhile.
            low, high = float("-inf"), float("inf")
        low, high = max(low, answer - arrived), min(high, answer - asked)
    return Offset.between(low, high)


def choose_reference(offsets: Sequence[Offset], tolerance: float) -> Offset:
    """The clock to go by, as an offset from the controller's.

    It is the controller's own, unless most hosts agree on another. Hosts that keep time with each
    other must not get a measurement's error each because the controller is wrong.
    """
    # Marzullo's algorithm: the span that the most intervals share.
    edges = sorted(edge for one in offsets for edge in ((one.low, False), (one.high, True)))
    most, inside, shared = 0, 0, Offset(0, 0)
    for index, (at, closes) in enumerate(edges):
        inside += -1 if closes else 1
        if inside > most:
            most, shared = inside, Offset.between(at, edges[index + 1][0])
    with_controller = sum(not one.exceeds(tolerance) for one in offsets)
    return shared if most > max(len(offsets) / 2, with_controller) else Offset(0, 0)


def corrections(offsets: Mapping[str, Offset], tolerance: float) -> dict[str, float]:
    """What to take off each wrong clock, so that it agrees with the hosts that are left alone.

    A command takes longer to start than its answer to return, so every host seems a little ahead.
    Going by the other hosts cancels that.
    """
    wrong = {name: one.seconds for name, one in offsets.items() if one.exceeds(tolerance)}
    right = [one.seconds for name, one in offsets.items() if name not in wrong]
    usual = statistics.median(right or [0])
    return {name: seconds - usual for name, seconds in wrong.items()}
