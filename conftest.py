"""Settings for the tests and for nbval's kernels."""

import os

from hypothesis import settings

os.environ["SLPIRS_QUIET"] = "1"  # progress holds timings, which nbval would compare
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
