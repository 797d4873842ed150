import os
import sys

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
