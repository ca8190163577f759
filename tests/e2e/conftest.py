"""End-to-end tests: /usr/bin/python3 -m pytest tests/e2e. ACKCLOCK_BUILD names another build."""

import os

import pytest

from lab import Lab

# The developer's own defaults must not reach a test.
os.environ.update(ACKCLOCK_DEFAULTS_PATH="", ACKCLOCK_CONFIG="")


@pytest.fixture
def lab():
    made = Lab()
    yield made
    # pytest shows this only for a test that failed.
    for process in made.processes[:10] + made.processes[10:][-5:]:
        print(process)
    made.close()
