"""Run the command line as `python -m hsmmasr`."""

import sys

from .cli import main

sys.exit(main())
