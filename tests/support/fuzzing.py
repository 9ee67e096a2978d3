"""The settings of the property tests."""

import os

from hypothesis import HealthCheck, settings

# The default keeps the suite quick. For a fuzzing run, set the variable to thousands.
EXAMPLES = int(os.environ.get("HSMMASR_EXAMPLES", 40))

# Every run draws the same examples, and none fails for being slow.
repeatable = settings(
    max_examples=EXAMPLES,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
