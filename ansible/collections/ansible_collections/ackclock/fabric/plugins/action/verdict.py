"""Turns what was recorded into Ansible's own failures, for its recap and its exit status."""

from typing import Any

from ansible_collections.ackclock.fabric.plugins.plugin_utils import action, outcome


class ActionModule(action.ControllerStep):
    def perform(self, variables: action.Variables) -> dict[str, Any]:
        merge = outcome.step_result(variables, "merge")
        if failure := merge["failed_hosts"].get(variables["inventory_hostname"]):
            return {"failed": True, "msg": f"at {failure['step']}: {failure['error']}"}
        if merge["status"] == "passed" or merge["failed_hosts"]:
            return {}
        what = "missed an expectation" if merge["status"] == "missed" else "failed"
        return {"failed": True, "msg": f"the run as a whole {what}"}
