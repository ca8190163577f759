"""Decides who takes part, by which clock, and when."""

import math
import os
import statistics
import time
from typing import Any

from ansible_collections.ackclock.fabric.plugins.plugin_utils import (
    action,
    clocks,
    outcome,
    run,
    schedule,
)


class ActionModule(action.ControllerStep):
    def judge_clocks(self, plan: run.Plan, measured: dict[str, clocks.Offset]) -> None:
        tolerance = plan.options.clock_tolerance
        reference = clocks.choose_reference(list(measured.values()), tolerance)
        plan.reference = reference.seconds
        if reference.seconds != 0:
            self._display.warning(f"Most hosts' clocks are {reference}; the run goes by theirs")
        offsets = {name: one.relative_to(reference) for name, one in measured.items()}
        wrong = clocks.corrections(offsets, tolerance)
        for name, offset in offsets.items():
            clock = run.Clock(measured[name].seconds, offset.seconds, offset.uncertainty)
            plan.clocks[name] = clock
            if name in wrong and plan.options.clock == "refuse":
                plan.refused[name] = f"its clock is {offset}; set it, or ackclock_clock=correct"
            else:
                clock.correction = wrong.get(name, 0)
                plan.ready.append(name)

    def perform(self, variables: action.Variables) -> dict[str, Any]:
        plan = run.Plan.load(self.folder)
        measured, round_trips, opening = {}, [], 0.0
        for name, host in plan.hosts.items():
            registered = variables["hostvars"][name]
            if outcome.done(clock := outcome.step_result(registered, "clock")):
                measured[name] = clocks.Offset(clock["offset"], clock["uncertainty"])
                round_trips.append(clock["round_trip"])
                link = schedule.LINK_SECONDS if host.has_link_to_wait_for else 0
                trial = outcome.step_result(registered, "check")["open_seconds"]
                opening = max(opening, trial + link)
        self.judge_clocks(plan, measured)

        capacity = schedule.Capacity(
            hosts=len(measured),
            forks=int(variables["ansible_forks"]),
            cpus=min(len(os.sched_getaffinity(0)), schedule.USEFUL_CPUS),
            round_trip=statistics.fmean(round_trips or [0]),
        )
        left = [plan.clocks[name] for name in plan.ready if not plan.clocks[name].correction]
        skew = max((abs(clock.offset) for clock in left), default=0)
        times = schedule.Schedule.make(time.time(), plan.options, capacity, opening, skew)
        plan.schedule = times
        plan.save(self.folder)
        self._display.display(
            f"{len(plan.ready)} of {len(plan.hosts)} hosts are ready, for {len(plan.pattern())} "
            f"tests that begin in {times.start - times.planned:.1f} s"
        )
        # The job's own limit comes last, since Ansible ends it with SIGKILL.
        return {"job_limit": math.ceil(times.deadline - times.planned) + 90}
