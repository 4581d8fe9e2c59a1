import time

import psutil
import pytest

import surrogel as sg


@pytest.fixture
def problem():
    """Makes a problem in two standard normals, a and b, with any further variables."""

    def make(limit_state, vectorized=False, **more):
        variables = {"a": sg.Normal(mean=0, std=1), "b": sg.Normal(mean=0, std=1)} | more
        return sg.Problem(variables, limit_state, vectorized=vectorized)

    return make


@pytest.fixture
def eventually():
    """Whether a condition comes true; the long limit is only reached when it does not."""

    def wait(condition):
        deadline = time.monotonic() + 60
        while not condition() and time.monotonic() < deadline:
            time.sleep(0.02)
        return condition()

    return wait


@pytest.fixture
def ends(eventually):
    """Whether all of these processes come to an end."""

    def gone(pid):
        try:
            return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return lambda pids: eventually(lambda: all(map(gone, pids)))
