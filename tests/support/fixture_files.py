"""Where the files of tests/fixtures are. The README in that folder describes them."""

from pathlib import Path

FIXTURES = Path(__file__).parents[1] / "fixtures"

# A short recording that the models in that folder were not trained on, and its transcript.
PROMPT = FIXTURES / "prompt.flac"
PROMPT_TEXT = "press star to cancel"
