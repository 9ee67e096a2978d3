"""An hour of Czech without a lexicon: the acted dialogue of the game Fish Fillets NG (by its authors; GPL).

    apt-get download fillets-ng-data fillets-ng-data-cs
    for each in fillets-ng-data*.deb; do dpkg -x $each fillets; done
    python -m recipes.czech.prepare fillets -o czech
    python tools/benchmark_commands.py czech/train.jsonl czech/test.jsonl -o czech --preset pretrained

Only the two main voices are kept. Of the levels in order of name, each tenth is test and the next dev.
"""

from __future__ import annotations

import argparse
import json
import re
from pathlib import Path

from hsmmasr.formats.atomic import write_text

VOICES = "font_small", "font_big"
_STRING = r'"((?:[^"\\]|\\.)*)"'
_LINE = re.compile(rf"dialogId\({_STRING},\s*{_STRING},\s*{_STRING}\)\s*dialogStr\({_STRING}\)")


def splits(root: Path) -> dict[str, list[dict[str, str]]]:
    found: dict[str, list[dict[str, str]]] = {"train": [], "dev": [], "test": []}
    for number, script in enumerate(sorted(root.rglob("script/*/dialogs_cs.lua"), key=lambda path: path.parent.name)):
        level, rows = script.parent.name, found[{0: "test", 1: "dev"}.get(number % 10, "train")]
        for name, voice, _, line in _LINE.findall(script.read_text(encoding="utf-8")):
            path = script.parents[2].resolve() / "sound" / level / "cs" / f"{name}.ogg"
            text = " ".join(re.findall(r"[^\W\d_]+", line.lower()))
            if voice in VOICES and text and path.exists() and not re.search(r"[\d%\\]", line):
                rows.append({"id": f"{level}-{name}", "path": str(path), "speaker": voice, "text": text})
    if not found["train"]:
        raise SystemExit(f"{root}: lacks the scripts of fillets-ng-data or the sounds of fillets-ng-data-cs")
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True, help="a folder for the three manifests")
    arguments = parser.parse_args()
    for split, rows in splits(arguments.corpus).items():
        write_text(arguments.output / f"{split}.jsonl", "".join(json.dumps(row) + "\n" for row in rows))
        print(f"{split}: {len(rows)} recordings")
