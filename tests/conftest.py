import copy

import pytest
from hypothesis import settings

from isframework.base.registry import registry

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    """What a test registers is gone after it."""
    classes = {base: copy.copy(known) for base, known in registry().classes.items()}
    monkeypatch.setattr(registry(), "classes", classes)
