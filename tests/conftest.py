import os

from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
# Test workers run side by side, and inherit this.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Else what a test runs would depend on the tests before it.
os.environ.setdefault("EGFLOW_COMPILE", "always")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")
