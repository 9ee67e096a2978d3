"""Cut the demo's sample out of Debian's asterisk-core-sounds-en and asterisk-core-sounds-en-wav.

The pronunciations are those of PocketSphinx's dictionary.

    apt-get download asterisk-core-sounds-en asterisk-core-sounds-en-wav pocketsphinx-en-us
    for package in *.deb; do dpkg -x "$package" unpacked; done
    python tools/make_sample.py unpacked hsmmasr/sample
"""

from __future__ import annotations

import argparse
import gzip
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from hsmmasr.formats.language.lexicon import read_lexicon

# The sample rate of the prompts.
RATE = 8000
# Longer prompts are left out.
LONGEST_SECONDS = 12

# The size of the test split.
TEST_RECORDINGS = 30
# A test sentence has at least this many words.
MIN_TEST_WORDS = 3
# Each of its words occurs in at least this many prompts, itself included.
MIN_PROMPTS_PER_WORD = 3

# Joining this many prompts into one file spares most of the files' headers.
PROMPTS_PER_FILE = 10
# Each prompt in a file is followed by this much silence.
GAP_SECONDS = 0.1
# This gives about 20 kbit/s of Opus.
COMPRESSION_LEVEL = 0.945

DIGIT_NAMES = {
    "0": "zero",
    "1": "one",
    "2": "two",
    "3": "three",
    "4": "four",
    "5": "five",
    "6": "six",
    "7": "seven",
    "8": "eight",
    "9": "nine",
}

# The package lists its prompts in lines of `name: text`.
_LISTING_LINE = re.compile(r"^([\w/-]+): *(.+)$", re.MULTILINE)
# A text with one of these describes a sound, or has a sign that is spoken as some word.
_NOT_PLAIN_SPEECH = re.compile(r"[\[\]()<>#*]")


@dataclass(frozen=True)
class Prompt:
    """One of Asterisk's recordings, with its utterance id and its transcript."""

    name: str
    words: tuple[str, ...]
    samples: np.ndarray


def spoken_words(text: str) -> tuple[str, ...]:
    """Return a text's words in lower case, with single digits spelled out."""
    tokens = re.findall(r"[\w']+", text.lower())
    return tuple(DIGIT_NAMES.get(token, token) for token in tokens)


def read_prompts(root: Path, vocabulary: set[str]) -> list[Prompt]:
    """Return the short prompts that are plain speech and whose words are all in the vocabulary."""
    documents = root / "usr/share/doc/asterisk-core-sounds-en"
    sounds = root / "usr/share/asterisk/sounds/en_US_f_Allison"
    listing_path = next(documents.glob("core-sounds-en.txt*"))
    listing = gzip.decompress(listing_path.read_bytes()).decode()

    # If a name is listed twice, the later text wins.
    prompts = {}
    for listed_name, text in _LISTING_LINE.findall(listing):
        path = sounds / f"{listed_name}.wav"
        words = spoken_words(text)
        if not path.exists() or _NOT_PLAIN_SPEECH.search(text):
            continue
        if not words or not vocabulary.issuperset(words):
            continue

        samples, rate = soundfile.read(path, dtype="float32")
        if len(samples) <= LONGEST_SECONDS * rate:
            name = listed_name.replace("/", "-")
            prompts[name] = Prompt(name, words, samples)
    return list(prompts.values())


def choose_test(prompts: list[Prompt]) -> list[Prompt]:
    """Return evenly spaced sentences whose words occur in other prompts, but not their text."""
    text_counts = Counter(prompt.words for prompt in prompts)
    prompts_per_word: Counter[str] = Counter()
    for prompt in prompts:
        prompts_per_word.update(set(prompt.words))

    candidates = []
    for prompt in prompts:
        is_unique = text_counts[prompt.words] == 1
        rarest_count = min(prompts_per_word[word] for word in prompt.words)
        is_sentence = len(prompt.words) >= MIN_TEST_WORDS
        if is_sentence and is_unique and rarest_count >= MIN_PROMPTS_PER_WORD:
            candidates.append(prompt)

    indices = np.linspace(0, len(candidates) - 1, TEST_RECORDINGS).astype(int)
    return [candidates[index] for index in np.unique(indices)]


def write_joined(path: Path, prompts: list[Prompt]) -> list[str]:
    """Write prompts one after another to an Opus file, and return their lines of `segments`."""
    gap = np.zeros(int(GAP_SECONDS * RATE), np.float32)

    pieces = []
    segments = []
    start = 0
    for prompt in prompts:
        end = start + len(prompt.samples)
        segments.append(f"{prompt.name} {path.stem} {start / RATE:.6f} {end / RATE:.6f}\n")
        pieces += [prompt.samples, gap]
        start = end + len(gap)

    samples = np.concatenate(pieces)
    soundfile.write(path, samples, RATE, "OPUS", format="OGG", compression_level=COMPRESSION_LEVEL)
    return segments


def write_split(folder: Path, prompts: list[Prompt]) -> None:
    """Write prompts as a Kaldi data folder."""
    folder.mkdir(parents=True, exist_ok=True)

    recordings = []
    segments = []
    for number, first in enumerate(range(0, len(prompts), PROMPTS_PER_FILE)):
        path = folder / f"part{number:02}.opus"
        recordings.append(f"{path.stem} {path.name}\n")
        segments += write_joined(path, prompts[first : first + PROMPTS_PER_FILE])
    transcripts = [f"{prompt.name} {' '.join(prompt.words)}\n" for prompt in prompts]

    (folder / "wav.scp").write_text("".join(recordings))
    (folder / "segments").write_text("".join(segments))
    (folder / "text").write_text("".join(transcripts))


def write_lexicon(
    path: Path, prompts: list[Prompt], dictionary: Mapping[str, Iterable[Sequence[str]]]
) -> None:
    """Write every pronunciation that the dictionary has for the prompts' words."""
    vocabulary: set[str] = set()
    for prompt in prompts:
        vocabulary.update(prompt.words)

    lines = []
    for word in sorted(vocabulary):
        lines += [f"{word} {' '.join(phones)}\n" for phones in dictionary[word]]
    path.write_text("".join(lines))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("unpacked", type=Path, help="the folder with the packages unpacked")
    parser.add_argument("output", type=Path, help="the folder to write the sample to")
    arguments = parser.parse_args()

    dictionary = read_lexicon(next(arguments.unpacked.rglob("cmudict-en-us.dict")))
    prompts = read_prompts(arguments.unpacked, set(dictionary))
    test = choose_test(prompts)
    test_names = {prompt.name for prompt in test}
    train = [prompt for prompt in prompts if prompt.name not in test_names]

    write_split(arguments.output / "test", test)
    write_split(arguments.output / "train", train)
    write_lexicon(arguments.output / "lexicon.txt", prompts, dictionary)


if __name__ == "__main__":
    main()
