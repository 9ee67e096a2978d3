"""Recipes. Run them from the repository's root, as `python -m recipes.NAME.run`."""

import os

# The recipes' own threads use the cores. This must precede NumPy's import.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
