"""NIST's scorer sclite as a reference for error counts, and random sentences to try it on."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from hsmmasr import ErrorCounts

needs_sclite = pytest.mark.skipif(not shutil.which("sctk"), reason="needs Debian's sctk")

KEEP, SUBSTITUTE, DELETE, INSERT = range(4)


def garbled(count, rate, seed=0):
    """Yield `count` random references, each with a hypothesis, as lists of words.

    A word is substituted, deleted or followed by an insertion with a probability of `rate` each.
    """
    random = np.random.default_rng(seed)
    for _ in range(count):
        length = random.integers(1, 20)
        reference = [f"w{k}" for k in random.integers(30, size=length)]
        edits = random.choice(4, length, p=[1 - 3 * rate, rate, rate, rate])
        spare_words = [f"w{k}" for k in random.integers(30, size=100)]

        hypothesis = []
        for position, (word, edit) in enumerate(zip(reference, edits, strict=True)):
            if edit == KEEP:
                hypothesis.append(word)
            elif edit == SUBSTITUTE:
                hypothesis.append(spare_words[2 * position])
            elif edit == INSERT:
                hypothesis += [word, spare_words[2 * position + 1]]
        yield reference, hypothesis


def _write_trn(path, sentences):
    lines = [f"{' '.join(words)} (s-{number:04})\n" for number, words in enumerate(sentences)]
    path.write_text("".join(lines))


def sclite(pairs, folder, flags=""):
    """Return sclite's `ErrorCounts` for each pair of a reference and a hypothesis.

    The pairs are left in `folder`, as ref.trn and hyp.trn.
    """
    _write_trn(folder / "ref.trn", [reference for reference, _ in pairs])
    _write_trn(folder / "hyp.trn", [hypothesis for _, hypothesis in pairs])

    command = f"sctk sclite {flags} -r ref.trn trn -h hyp.trn trn -i rm -o pra stdout".split()
    process = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)

    # sclite's columns are in the order of the fields of `ErrorCounts`.
    rows = re.findall(r"Scores: \(#C #S #D #I\) (.*)", process.stdout)
    return [ErrorCounts(*map(int, row.split())) for row in rows]
