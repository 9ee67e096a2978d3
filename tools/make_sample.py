"""Cut the demo's sample out of Debian's asterisk-core-sounds-en and asterisk-core-sounds-en-wav.

apt-get download asterisk-core-sounds-en asterisk-core-sounds-en-wav pocketsphinx-en-us
for package in *.deb; do dpkg -x "$package" unpacked; done
python tools/make_sample.py unpacked hsmmasr/sample
"""

from __future__ import annotations

import argparse
import gzip
import re
from collections import Counter
from pathlib import Path

import numpy as np
import soundfile

from hsmmasr.formats.language.lexicon import read_lexicon

DIGITS = "zero one two three four five six seven eight nine".split()  # noqa: SIM905
TEST_RECORDINGS = 30
LONGEST_SECONDS = 12
GAP_SECONDS = 0.1
# About 20 kbit/s of Opus.
COMPRESSION = 0.945


def read_prompts(root: Path, known: set[str]) -> dict[str, tuple[list[str], np.ndarray]]:
    """The prompts that are plain speech and whose words are all in the dictionary."""
    listing = next((root / "usr/share/doc/asterisk-core-sounds-en").glob("core-sounds-en.txt*"))
    prompts = {}
    for name, text in re.findall(
        r"^([\w/-]+): *(.+)$", gzip.decompress(listing.read_bytes()).decode(), re.MULTILINE
    ):
        path = root / f"usr/share/asterisk/sounds/en_US_f_Allison/{name}.wav"
        words = [
            DIGITS[int(word)] if word in list("0123456789") else word
            for word in re.findall(r"[\w']+", text.lower())
        ]
        if (
            path.exists()
            and words
            and known.issuperset(words)
            and not re.search(r"[\[\]()<>#*]", text)
        ):
            samples, rate = soundfile.read(path, dtype="float32")
            if len(samples) <= LONGEST_SECONDS * rate:
                prompts[name.replace("/", "-")] = words, samples
    return prompts


def choose_test(prompts: dict[str, tuple[list[str], np.ndarray]]) -> list[str]:
    """Evenly spaced sentences that training has the words of, but not the text."""
    words = Counter(word for text, _ in prompts.values() for word in set(text))
    texts = Counter(tuple(text) for text, _ in prompts.values())
    fit = [
        name
        for name, (text, _) in prompts.items()
        if len(text) >= 3 and texts[tuple(text)] == 1 and min(words[word] for word in text) >= 3
    ]
    return [fit[index] for index in np.linspace(0, len(fit) - 1, TEST_RECORDINGS).astype(int)]


def write_split(folder: Path, prompts: dict[str, tuple[list[str], np.ndarray]]) -> None:
    """A Kaldi folder. Prompts are joined ten to a file, which spares most of the headers."""
    folder.mkdir(parents=True, exist_ok=True)
    names, tables = list(prompts), {"wav.scp": "", "segments": "", "text": ""}
    for first in range(0, len(names), 10):
        part, pieces, position = f"part{first // 10:02}", [], 0
        for name in names[first : first + 10]:
            words, samples = prompts[name]
            tables["segments"] += (
                f"{name} {part} {position / 8000:.6f} {(position + len(samples)) / 8000:.6f}\n"
            )
            tables["text"] += f"{name} {' '.join(words)}\n"
            pieces += [samples, np.zeros(int(GAP_SECONDS * 8000), np.float32)]
            position += len(samples) + len(pieces[-1])
        tables["wav.scp"] += f"{part} {part}.opus\n"
        path = folder / f"{part}.opus"
        soundfile.write(
            path, np.concatenate(pieces), 8000, "OPUS", format="OGG", compression_level=COMPRESSION
        )
    for name, text in tables.items():
        (folder / name).write_text(text)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("unpacked", type=Path)
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    dictionary = read_lexicon(next(arguments.unpacked.rglob("cmudict-en-us.dict")))
    prompts = read_prompts(arguments.unpacked, set(dictionary))
    test = choose_test(prompts)
    write_split(arguments.output / "test", {name: prompts[name] for name in test})
    write_split(
        arguments.output / "train",
        {name: prompt for name, prompt in prompts.items() if name not in test},
    )
    words = sorted({word for text, _ in prompts.values() for word in text})
    lines = [f"{word} {' '.join(phones)}\n" for word in words for phones in dictionary[word]]
    (arguments.output / "lexicon.txt").write_text("".join(lines))


if __name__ == "__main__":
    main()
