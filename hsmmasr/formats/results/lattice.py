"""Word lattices, and the formats that they are written in."""

from __future__ import annotations

import re

from ...types.lattice import Lattice

LATTICE_SUFFIXES = {"slf": (".slf",), "openfst": (".fst.txt", ".syms")}


def lattice_texts(name: str, lattice: Lattice, form: str) -> dict[str, str]:
    """The files of a lattice, by their suffixes."""
    return {".slf": _slf(name, lattice)} if form == "slf" else _openfst(lattice)


def _slf(name: str, lattice: Lattice) -> str:
    """HTK's standard lattice format. The two duration scores are SRILM's extra scores."""
    weights = lattice.weights
    lines = [
        "VERSION=1.0",
        f"UTTERANCE={_htk_string(name)}",
        f"lmscale={weights['lm_weight']:g} wdpenalty={0 - weights['insertion_penalty']:g}",
        f"x1scale={weights['duration_weight']:g} x2scale={weights['phone_duration_weight']:g}",
        f"N={len(lattice.times)} L={len(lattice.links)}",
        *(f"I={node} t={time:.3f}" for node, time in enumerate(lattice.times)),
    ]
    for number, link in enumerate(lattice.links):
        phones = "".join(
            f"{re.sub('[:,]', '_', each.text)},{each.end - each.start:.3f}:" for each in link.phones
        )
        lines.append(
            f"J={number} S={link.source} E={link.target} W={_htk_string(link.word) or '!NULL'} a={link.acoustic:.3f} "
            f"l={link.language:.4f} x1={link.state_durations:.4f} x2={link.phone_durations:.4f} "
            f"p={link.posterior:.4g} d=:{_htk_string(phones)}"
        )
    return "\n".join(lines) + "\n"


def _htk_string(text: str) -> str:
    return re.sub(r"""^['"]|[\\\s]""", lambda found: f"\\{found[0]}", text)


def _openfst(lattice: Lattice) -> dict[str, str]:
    """A transducer that reads and writes words at the cost −score, and its symbols."""
    names = [re.sub(r"\s", "_", link.word) or "<eps>" for link in lattice.links]
    arcs = (
        f"{k.source} {k.target} {name} {name} {-k.score:.3f}\n"
        for k, name in zip(lattice.links, names, strict=True)
    )
    symbols = (f"{name} {number}\n" for number, name in enumerate(dict.fromkeys(["<eps>", *names])))
    return {".fst.txt": "".join(arcs) + f"{len(lattice.times) - 1}\n", ".syms": "".join(symbols)}
