"""Tests of a task's registered result, for a role that goes on after a failure."""

from collections.abc import Callable, Mapping
from typing import Any

from ansible_collections.ackclock.fabric.plugins.plugin_utils.outcome import done, harmless


class TestModule:
    def tests(self) -> dict[str, Callable[[Mapping[str, Any]], bool]]:
        return {"done": done, "harmless": harmless}
