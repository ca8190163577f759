"""Which hosts failed, from the results that the role's tasks registered."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ansible_collections.ackclock.fabric.plugins.module_utils.host import last_line
from ansible_collections.ackclock.fabric.plugins.plugin_utils.patterns import Pattern

Result = Mapping[str, Any]

# A host's tasks in their order: the end of the variable's name, and what the summary calls it.
STEPS = {
    "connect": "connect",
    "copy": "install",
    "install_file": "install",
    "install_name": "install",
    "check": "check",
    "clock": "clock",
    "start": "start",
    "test": "test",
    "fetch": "fetch",
}
TIMED_OUT = 124  # timeout(1)'s status.


@dataclass
class Failure:
    step: str
    error: str


@dataclass
class FailedTest:
    sender: str
    receiver: str
    error: str


def harmless(result: Result) -> bool:
    """The task worked, or was skipped."""
    return not (result.get("failed") or result.get("unreachable"))


def done(result: Result) -> bool:
    """The task ran, and worked."""
    return harmless(result) and not result.get("skipped")


def step_result(variables: Mapping[str, Any], step: str) -> Result:
    result: Result = variables.get(f"ackclock_step_{step}", {"skipped": True})
    return result


def endpoint_error(test: Result) -> str | None:
    """What was wrong with the process as a whole. Status 1 may be for a peer's fault."""
    ended = test["ended"]
    reason, status = ended["reason"], ended.get("status", 0)
    if reason == "error":
        return str(ended["error"])
    if reason == "vanished":
        return "the endpoint left no status: it was killed, or the host restarted"
    if reason == "lease":
        return "the endpoint heard nothing from the controller for too long (ackclock_lease)"
    if reason == "stopped":
        return "the endpoint was stopped"
    if status < 0 or status > 128:
        return f"ackclock was ended by signal {abs(status) % 128}"
    if status == TIMED_OUT and test["errors"]:
        return "ackclock was still running long after the end of the data"
    if status not in (0, 1, TIMED_OUT) or (status == 1 and not test["has_results"]):
        return f"ackclock ended with status {status}: {last_line(test['log'])}"
    return None


def first_failure(variables: Mapping[str, Any]) -> Failure | None:
    for name, step in STEPS.items():
        result = step_result(variables, name)
        if not harmless(result):
            lost = "unreachable: " if result.get("unreachable") else ""
            detail = last_line(str(result.get("module_stderr") or ""))
            message = str(result.get("msg") or "it failed").strip()
            return Failure(step, lost + message + (f" ({detail})" if detail else ""))
        if name == "test" and done(result) and (error := endpoint_error(result)):
            return Failure(step, error)
    return None


def blame(
    pattern: Pattern, tests: list[FailedTest], failed: Mapping[str, Failure]
) -> dict[str, Failure]:
    """The hosts that answered Ansible, yet failed in every test, as with a cable out.

    A host is not blamed for tests whose other end has failed, or has lost more tests.
    """
    unexplained = [one for one in tests if one.sender not in failed and one.receiver not in failed]
    lost = Counter(name for test in unexplained for name in (test.sender, test.receiver))

    def lost_all(name: str) -> bool:
        peers = pattern.receivers_of(name) + pattern.senders_to(name)
        return lost[name] == sum(peer not in failed for peer in peers)

    suspects = set(filter(lost_all, lost))
    blamed: dict[str, Failure] = {}
    for test in unexplained:
        for name, peer in ((test.sender, test.receiver), (test.receiver, test.sender)):
            if name in suspects and not (peer in suspects and lost[peer] > lost[name]):
                example = f"{test.sender} to {test.receiver}: {test.error}"
                blamed.setdefault(name, Failure("test", f"all its tests failed, as {example}"))
    return blamed
