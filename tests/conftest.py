import os
import signal

import pytest
from hypothesis import settings

# Small matrices are slower on many threads, and the tests run side by side.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# A shell starts background jobs with Ctrl-C ignored, which the programs under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture
def no_report():
    """Drawing takes most of a second, and is tested where it is the point. `undo` restores it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("surrogel.report.html.write_report", lambda result, path: None)
        yield patch
