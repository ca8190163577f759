"""Refuses an inventory that cannot work, before any host is touched."""

from typing import Any

from ansible_collections.ackclock.fabric.plugins.module_utils.host import last_line
from ansible_collections.ackclock.fabric.plugins.plugin_utils import (
    action,
    inventory,
    outcome,
    patterns,
    run,
)


def read_plan(variables: action.Variables) -> run.Plan:
    names = list(variables["ansible_play_hosts_all"])
    if len(variables["ansible_play_batch"]) < len(variables["ansible_play_hosts"]):
        raise inventory.InventoryError("all hosts start together, so the play cannot be serial")
    read = {name: outcome.step_result(variables["hostvars"][name], "variables") for name in names}
    if wrong := [name for name in names if not outcome.done(read[name])]:
        raise inventory.InventoryError(
            f"nothing was started, since the variables of {inventory.name_list(wrong)} are wrong"
        )
    options = read[names[0]]["options"]
    for name in names:
        for key, value in read[name]["options"].items():
            if value != options[key]:
                raise inventory.InventoryError(
                    f"ackclock_{key} is for the whole run, but differs for {names[0]} and {name}"
                )
    hosts = {name: inventory.Host(**read[name]["host"]) for name in names}
    return run.Plan(inventory.Options(**options), hosts)


def try_arguments(plan: run.Plan) -> None:
    """Has the controller's program read the rate, the expectations and the like."""
    program = action.controller_program(plan.options)
    peer = next(iter(plan.hosts.values())).ip
    expect = [f"--expect={one}" for one in plan.options.expect]
    for words in (
        ["--print-config", f"--client={peer}", *plan.options.client_arguments()],
        ["merge", *expect, "/dev/null"],
    ):
        answer = action.run_on_controller([program, *words])
        if answer.returncode == 2:
            raise inventory.InventoryError(last_line(answer.stderr))


class ActionModule(action.ControllerStep):
    def perform(self, variables: action.Variables) -> dict[str, Any]:
        plan = read_plan(variables)
        inventory.check_addresses(plan.hosts)
        patterns.check(plan.options, list(plan.hosts))
        try_arguments(plan)
        if self._task.check_mode:
            return {}
        folder = run.make_folder(plan.options)
        plan.save(folder)
        run.write_json(folder / run.SUMMARY, {"format": 1, "status": "unfinished"})
        self._display.display(f"The run's name is {folder.name}")
        return {"changed": True, "folder": str(folder), "run": folder.name}
