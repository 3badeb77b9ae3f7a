"""Settings for the tests and for nbval's kernels."""

import os

from hypothesis import settings

os.environ["SLPIRS_QUIET"] = "1"  # progress holds timings, which nbval would compare
# The suite already has a worker on each core. A test of parallel runs asks for its `jobs`.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
os.environ["OPENBLAS_NUM_THREADS"] = "1"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
