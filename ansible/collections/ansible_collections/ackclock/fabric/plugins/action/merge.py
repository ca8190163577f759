"""Merges what was fetched, and writes the report and the summary."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ansible_collections.ackclock.fabric.plugins.module_utils.host import last_line
from ansible_collections.ackclock.fabric.plugins.plugin_utils import (
    action,
    inventory,
    outcome,
    run,
)

MISSED = 3  # ackclock's status for an expectation that is not met.
MOST_LINES = 20


def merge(folder: Path, options: inventory.Options) -> tuple[dict[str, Any], list[str]]:
    """The merged result's main figures, and what went wrong."""
    if not any((folder / run.RESULTS).iterdir()):
        return {}, ["there is no result to merge"]
    program = action.controller_program(options)
    words = [f"--expect={one}" for one in options.expect]
    if words:
        words.append(f"--junit={run.JUNIT}")
    with (folder / run.MERGED).open("w") as out:
        command = [program, "merge", "--json", *words, run.RESULTS]
        answer = action.run_on_controller(command, cwd=folder, stdout=out)
    if answer.returncode not in (0, MISSED):
        (folder / run.MERGED).unlink()
        return {}, [f"ackclock merge: {' '.join(answer.stderr.split())[:500]}"]

    result = json.loads((folder / run.MERGED).read_text(errors="replace"))
    merged = result["ackclock"]["merged"]
    figures = {
        "bits_per_second": result["end"]["sum_received"]["bits_per_second"],
        "expectations": result["ackclock"].get("expectations", []),
        **{key: merged[key] for key in ("tests", "common_seconds", "fairness", "slowest_pair")},
    }
    title = f"--title={options.title or folder.name}"
    command = [program, "report", run.MERGED, title, f"--output={run.REPORT}"]
    answer = action.run_on_controller(command, cwd=folder)
    return figures, [f"ackclock report: {last_line(answer.stderr)}"] if answer.returncode else []


def judge_hosts(
    plan: run.Plan, registered: dict[str, Any]
) -> tuple[dict[str, outcome.Failure], list[outcome.FailedTest]]:
    owners = {host.ip: name for name, host in plan.hosts.items()}
    pattern = plan.pattern()
    failed = {name: outcome.Failure("clock", why) for name, why in plan.refused.items()}
    tests = []
    for name, variables in registered.items():
        if failure := outcome.first_failure(variables):
            failed.setdefault(name, failure)
        if outcome.done(test := outcome.step_result(variables, "test")):
            errors = {owners[ip]: error for ip, error in test["errors"].items()}
        else:
            errors = dict.fromkeys(pattern.receivers_of(name), "the sender gave no result")
        tests += [outcome.FailedTest(name, peer, error) for peer, error in errors.items()]
    return failed | outcome.blame(pattern, tests, failed), tests


def describe_host(plan: run.Plan, name: str, variables: Any) -> dict[str, Any]:
    def done(step: str) -> bool:
        return outcome.done(outcome.step_result(variables, step))

    host: dict[str, Any] = {"address": plan.hosts[name].ip, "started": done("start")}
    if done("fetch"):
        host["file"] = outcome.step_result(variables, "variables")["file"]
    if done("connect") and not done("remove"):
        host["left_on_host"] = outcome.step_result(variables, "connect")["folder"]
    if name in plan.clocks:
        host["clock"] = asdict(plan.clocks[name])
    if done("test"):
        host["log"] = outcome.step_result(variables, "test")["log"]
    return host


def rate(bits: float) -> str:
    return f"{bits / 1e9:.2f} Gbit/s" if bits >= 1e9 else f"{bits / 1e6:.2f} Mbit/s"


def some(lines: list[str]) -> list[str]:
    more = len(lines) - MOST_LINES
    return lines[:MOST_LINES] + ([f"and {more} more, in {run.SUMMARY}"] if more > 0 else [])


def describe(summary: dict[str, Any]) -> list[str]:
    lines = []
    if merged := summary["merged"]:
        names = {host["address"]: name for name, host in summary["hosts"].items()}
        slowest = merged["slowest_pair"]
        ends = " to ".join(names.get(slowest[end], slowest[end]) for end in ("sender", "receiver"))
        lines += [
            f"{summary['pattern']}: {rate(merged['bits_per_second'])} from {merged['tests']} of "
            f"{summary['planned_tests']} tests, over {merged['common_seconds']:.2f} s",
            f"Fairness {merged['fairness']:.3f}; the slowest pair is {ends}, at "
            f"{rate(slowest['bits_per_second'])}",
        ]
        for one in merged["expectations"]:
            lines.append(f"{'PASS' if one['met'] else 'FAIL'} {one['expect']}: {one['detail']}")
    lines += some([
        f"FAILED host {name}, at {failure['step']}: {failure['error']}"
        for name, failure in summary["failed_hosts"].items()
    ])
    lines += some([
        f"FAILED test {test['sender']} to {test['receiver']}: {test['error']}"
        for test in summary["failed_tests"]
    ])
    lines += some([
        f"Corrected the clock of {name} by {-host['clock']['correction'] * 1e3:+.1f} ms, "
        f"+/- {host['clock']['uncertainty'] * 1e3:.1f} ms"
        for name, host in summary["hosts"].items()
        if host.get("clock", {}).get("correction")
    ])
    idle = [name for name, host in summary["hosts"].items() if not host["started"]]
    if idle := [name for name in idle if name not in summary["failed_hosts"]]:
        lines.append(f"In no pair: {inventory.name_list(idle)}")
    return lines + [f"FAILED: {error}" for error in summary["errors"]]


class ActionModule(action.ControllerStep):
    def perform(self, variables: action.Variables) -> dict[str, Any]:
        plan = run.Plan.load(self.folder)
        assert plan.schedule is not None
        registered = {name: variables["hostvars"][name] for name in plan.hosts}
        failed, tests = judge_hosts(plan, registered)
        merged, errors = merge(self.folder, plan.options)
        planned = len(plan.pattern())
        if merged and not (failed or tests) and merged["tests"] != planned:
            errors.append(f"{merged['tests']} of {planned} tests were merged; see {run.MERGED}")

        status = "passed"
        if failed or tests or errors:
            status = "failed"
        elif not all(one["met"] for one in merged["expectations"]):
            status = "missed"
        summary = {
            "format": 1,
            "status": status,
            "pattern": plan.options.pattern,
            "start": round(plan.schedule.start + plan.reference, 3),
            "planned_tests": planned,
            "merged": merged or None,
            "failed_hosts": {name: asdict(failed[name]) for name in plan.hosts if name in failed},
            "failed_tests": [asdict(test) for test in tests],
            "errors": errors,
            "hosts": {name: describe_host(plan, name, registered[name]) for name in plan.hosts},
        }
        run.write_json(self.folder / run.SUMMARY, summary)
        return {
            "changed": True,
            "status": status,
            "failed_hosts": summary["failed_hosts"],
            "lines": [*describe(summary), f"Results: {self.folder}"],
        }
