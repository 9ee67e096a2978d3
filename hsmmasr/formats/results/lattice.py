"""Word lattices in HTK's standard lattice format (SLF) and in OpenFst's text format."""

from __future__ import annotations

import re

from ...types.lattice import Lattice, Link

# The suffixes of the files that a lattice takes in each format.
LATTICE_SUFFIXES = {"slf": (".slf",), "openfst": (".fst.txt", ".syms")}

_EPSILON = "<eps>"
# In a string of HTK, a backslash must precede a leading quotation mark, a backslash or a space.
_HTK_SPECIAL = re.compile(r"""^['"]|[\\\s]""")


def format_lattice(name: str, lattice: Lattice, form: str) -> dict[str, str]:
    """Return the texts of the files for the lattice of the utterance `name`, by their suffixes."""
    if form == "slf":
        return {".slf": _format_slf(name, lattice)}
    return _format_openfst(lattice)


def _format_slf(name: str, lattice: Lattice) -> str:
    """Return the lattice as SLF, with the two duration scores as SRILM's extra scores x1 and x2."""
    weights = lattice.weights
    # HTK adds its penalty, whereas we subtract ours. Plain negation would print no penalty as -0.
    word_penalty = 0 - weights["insertion_penalty"]

    header = [
        "VERSION=1.0",
        f"UTTERANCE={_escape_for_htk(name)}",
        f"lmscale={weights['lm_weight']:g} wdpenalty={word_penalty:g}",
        f"x1scale={weights['duration_weight']:g} x2scale={weights['phone_duration_weight']:g}",
        f"N={len(lattice.times)} L={len(lattice.links)}",
    ]
    nodes = [f"I={node} t={time:.3f}" for node, time in enumerate(lattice.times)]
    links = [_slf_link(number, link) for number, link in enumerate(lattice.links)]
    return "\n".join([*header, *nodes, *links]) + "\n"


def _slf_link(number: int, link: Link) -> str:
    word = _escape_for_htk(link.word) or "!NULL"

    # The field d lists phones and their durations, as in `:N,0.080:OW,0.210:`.
    phones = ""
    for phone in link.phones:
        label = re.sub("[:,]", "_", phone.text)
        phones += f"{label},{phone.end - phone.start:.3f}:"

    return (
        f"J={number} S={link.source} E={link.target} W={word} "
        f"a={link.acoustic:.3f} l={link.language:.4f} "
        f"x1={link.state_durations:.4f} x2={link.phone_durations:.4f} "
        f"p={link.posterior:.4g} d=:{_escape_for_htk(phones)}"
    )


def _escape_for_htk(text: str) -> str:
    return _HTK_SPECIAL.sub(lambda match: "\\" + match[0], text)


def _format_openfst(lattice: Lattice) -> dict[str, str]:
    """Return a transducer that reads and writes words at the cost −score, and its symbol table."""
    symbol_ids = {_EPSILON: 0}
    arcs = []
    for link in lattice.links:
        symbol = re.sub(r"\s", "_", link.word) or _EPSILON
        symbol_ids.setdefault(symbol, len(symbol_ids))
        arcs.append(f"{link.source} {link.target} {symbol} {symbol} {-link.score:.3f}\n")

    final_state = len(lattice.times) - 1
    return {
        ".fst.txt": "".join(arcs) + f"{final_state}\n",
        ".syms": "".join(f"{symbol} {number}\n" for symbol, number in symbol_ids.items()),
    }
