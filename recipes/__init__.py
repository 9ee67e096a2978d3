"""The recipes that produce the manual's figures.

Run them from the repository's root, as `python -m recipes.FOLDER.NAME`.
"""

import os

# The recipes' own threads fill the cores, so BLAS gets just one. It reads this variable when NumPy
# is first imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Times are taken as on a user's machine, where BLAS chooses its own kernel.
os.environ.pop("OPENBLAS_CORETYPE", None)
