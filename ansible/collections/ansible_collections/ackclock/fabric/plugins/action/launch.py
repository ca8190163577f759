"""Starts a host's one ackclock, as the plan says."""

from typing import Any

from ansible_collections.ackclock.fabric.plugins.plugin_utils import action, outcome, run


class ActionModule(action.Step):
    def run(self, tmp: None = None, task_vars: action.Variables | None = None) -> dict[str, Any]:
        self._supports_async = True
        return super().run(tmp, task_vars)

    def perform(self, variables: action.Variables) -> dict[str, Any]:
        plan = run.Plan.load(self.folder)
        assert plan.schedule is not None
        name = variables["inventory_hostname"]
        pattern = plan.pattern()
        peers = [plan.hosts[other].ip for other in pattern.receivers_of(name)]
        clients = [plan.hosts[other].ip for other in pattern.senders_to(name)]
        if not peers and not clients:
            return {"skipped": True, "msg": "it is in no pair"}

        ahead = plan.clocks[name].ahead_of_controller
        program = outcome.step_result(variables, "check")["program"]
        job = {
            "folder": outcome.step_result(variables, "connect")["folder"],
            "command": [program, *plan.arguments(name, peers, clients)],
            "service": plan.hosts[name].service,
            "peers": peers,
            "clients": len(clients),
            "launched_by": plan.schedule.launched_by + ahead,
            "data_ends": plan.schedule.data_ends + ahead,
            "deadline": plan.schedule.deadline + ahead,
            "lease": plan.schedule.lease,
        }
        started: dict[str, Any] = self._execute_module(
            "ackclock.fabric.endpoint", job, task_vars=variables, wrap_async=True
        )
        return started
