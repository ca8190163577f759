"""Tests of the Ansible collection: scripts/test-fabric. ACKCLOCK_BUILD names another build."""

import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
sys.path += [str(ROOT / "tests/e2e"), str(ROOT / "ansible/collections")]
pytest.register_assert_rewrite("fabric", "lab")


@pytest.fixture
def fabric():
    from fabric import Fabric

    if os.geteuid() != 0:
        pytest.skip("only root can run sshd")
    made = Fabric()
    yield made
    # pytest shows this only for a test that failed.
    for play in made.plays:
        print(play.stdout[-12000:], play.stderr[-4000:])
    made.close()
