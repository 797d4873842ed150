import os
import pickle
import sys
from concurrent.futures import Future

import pytest

# Before numpy loads. Small matrices gain nothing from threads, and tests run side by side.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

os.environ["MPLBACKEND"] = "agg"

# Much of the suite's time goes on starting processes. So a study has one worker unless its test
# asks for more, and the package's source is compiled once.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


class PoolInThisProcess:
    """Stands in for loky's pool of one worker."""

    def __init__(self, *arguments, **options):
        pass

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*pickle.loads(pickle.dumps(arguments))))
        return future

    def shutdown(self, kill_workers):
        pass


@pytest.fixture(autouse=True, scope="module")
def _studies_without_workers(request):
    """Play the runs of a study in this process, since a worker takes seconds to start.

    A module whose subject is how code reaches a worker has the mark `real_workers`.
    """
    with pytest.MonkeyPatch.context() as patch:
        if not request.node.get_closest_marker("real_workers"):
            patch.setattr("joblib.externals.loky.ProcessPoolExecutor", PoolInThisProcess)
        yield
