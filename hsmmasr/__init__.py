"""Speech recognition, training and alignment with hidden semi-Markov models.

Start with `Recognizer`, `Aligner` or `train`. The names in `__init__.pyi` are the public API, and
every submodule is internal. Each name is imported on first use, so that the command line starts
at once.
"""

import lazy_loader

__version__ = "0.3.0.dev0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
