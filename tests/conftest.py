import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Idle threads spin. It is read on import.

import copy
import gc

import pytest
from hypothesis import settings

import isframework as isf
from isframework.base.registry import registry
from isframework.verification import clocks, examined, subject
from isframework_plugins.twisted import training

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="module")
def _settled_heap():
    """What was imported or compiled stays, so the collector of cycles need not look at it again."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    """What a test registers is gone after it."""
    classes = {base: copy.copy(known) for base, known in registry().classes.items()}
    monkeypatch.setattr(registry(), "classes", classes)


@pytest.fixture(autouse=True)
def _one_worker():
    """Tests run side by side, and a seed gives the same result on any number of threads."""
    with isf.budget(workers=1):
        yield


@pytest.fixture
def brief_verifier(monkeypatch):
    """For a test of the checks on W, which need no long sample."""
    monkeypatch.setattr(subject, "_SAMPLE_WORK", 0.05)
    monkeypatch.setattr(examined, "_MOST_STEPS", 100_000)
    monkeypatch.setattr(clocks, "_MOST_STEPS", 300)
    monkeypatch.setattr(examined, "_LONGEST_PATH", 1000)


@pytest.fixture
def short_training(monkeypatch):
    """A poorer guide costs accuracy, which the error bar shows, and must never cost truth."""
    monkeypatch.setattr(training, "TICKS", 4000)
    monkeypatch.setattr(training, "LAST_ROUNDS", 5)
