"""Compose and optimize: push(min(det(H ∘ C ∘ min(det(L ∘ G)))))."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

from ..errors import HsmmasrError
from ..model.model import Model
from ..runtime.progress import track
from .context import Triphones, context_transducer
from .direct.builder import direct_graph
from .grammar import Grammar
from .graph import Graph
from .lexicon import lexicon_transducer
from .openfst import library
from .openfst.binding import count_arcs
from .states import state_transducer
from .transducer import Transducer

MAX_ARCS = 200_000_000
_BEFORE_GROWTH = 0, 4


@dataclass(frozen=True)
class Parts:
    states: Transducer
    context: Transducer
    lexicon: Transducer
    grammar: Grammar
    triphones: Triphones


def build_parts(model: Model, grammar: Grammar) -> Parts:
    phones = len(model.lexicon.phones)
    lexicon, symbols = lexicon_transducer(grammar, model.lexicon, model.acoustic.pause_probability)
    context, triphones = context_transducer(model.acoustic, grammar, phones, symbols)
    return Parts(state_transducer(triphones), context, lexicon, grammar, triphones)


def compile_graph(model: Model, grammar: Grammar, *, static: bool = False) -> Graph:
    """Return the search graph. One of phones has little to gain from OpenFst, and uses it only if `static`."""
    if grammar.whole or (grammar.phones and not static):
        return direct_graph(model, grammar)
    openfst = library()
    parts = build_parts(model, grammar)
    steps = [
        lambda fst: openfst.compose(openfst.to_fst(parts.lexicon), fst),
        openfst.determinize,
        openfst.minimize,
        openfst.push,
        lambda fst: openfst.compose(openfst.to_fst(parts.context), fst),
        lambda fst: openfst.compose(openfst.to_fst(parts.states), fst),
        openfst.determinize,
        openfst.minimize,
    ]
    fst = openfst.to_fst(grammar.transducer)
    for number, step in enumerate(track(steps, "Compiling the graph", len(steps))):
        fst = step(fst)
        if not openfst.count_states(fst):
            raise HsmmasrError("the language allows no sentence that the lexicon can pronounce")
        # The last composition is the largest, and multiplies the arcs by the states of a phone.
        if (
            arcs := count_arcs(openfst, fst) * model.acoustic.states
            if number in _BEFORE_GROWTH
            else 0
        ) > MAX_ARCS:
            raise HsmmasrError(
                f"the graph would have about {arcs:,} arcs, more than the limit of {MAX_ARCS:,}; prune the LM"
            )
    transducer = openfst.from_fst(fst)
    del fst
    graph = Graph.from_transducer(
        transducer, parts.triphones.labels, grammar.words, model.graph_digest
    )
    return dataclasses.replace(
        graph,
        rejects=grammar.rejects,
        phones=grammar.phones,
        letters=tuple(map(model.lexicon.cased, model.lexicon.phones)) if grammar.spelling else (),
    )
