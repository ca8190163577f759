"""Turns the runs into the rows of a Markdown table."""

import statistics
from dataclasses import dataclass

from rates import Measure
from rows import Row


@dataclass(frozen=True)
class Run:
    case: str
    number: int  # In the order of time.
    placement: str
    figures: Measure


def figure(value: float) -> str:
    return f"{value:.0f}" if value >= 99.95 else f"{value:#.3g}"


def spread(values: list[float]) -> str:
    return f"{figure(statistics.median(values))} ({figure(min(values))}–{figure(max(values))})"


def compare(row: Row, runs: list[Run]) -> tuple[str, float] | None:
    """A cell, and the figure that the target is for. Each run meets the baseline's nearest one."""
    ours = [run for run in runs if run.case == row.case]
    values = [run.figures[row.key] for run in ours]
    if ours and not row.baselines:
        return spread(values), statistics.median(values)
    rivals = [[run for run in runs if run.case == name] for name in row.baselines]
    if not ours or not any(rivals):
        return None

    def nearest(theirs: list[Run]) -> list[float]:
        return [
            min(theirs, key=lambda other: abs(other.number - run.number)).figures[row.key]
            for run in ours
        ]

    best = max((nearest(theirs) for theirs in rivals if theirs), key=statistics.median)
    ratios = [value / other for value, other in zip(values, best)]
    medians = f"{figure(statistics.median(values))} / {figure(statistics.median(best))}"
    return f"{medians}: {spread(ratios)}", statistics.median(ratios)


def line(row: Row, runs: list[Run], placements: tuple[str, ...]) -> str:
    target = "" if row.target is None else f"{'≤' if row.at_most else '≥'} {row.target:g}"
    runs = [run for run in runs if row.key in run.figures]
    if row.baselines and not any(run.case in row.baselines for run in runs):
        return f"| {row.title} | skipped: see --libtpa {'| ' * len(placements)}{target} | |"
    cells, met = [], {}
    for placement in placements:
        found = compare(row, [run for run in runs if run.placement == placement])
        cells.append(found[0] if found else "")
        if found and row.target is not None:
            met[placement] = found[1] <= row.target if row.at_most else found[1] >= row.target
    verdict = "" if not met else "yes" if all(met.values()) else "**no**"
    if any(met.values()) and not all(met.values()):
        verdict = f"**only {next(name for name in met if met[name])}**"
    return f"| {' | '.join((row.title, *cells, target, verdict))} |"
