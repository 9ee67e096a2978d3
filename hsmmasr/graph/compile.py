"""Compile the decoding graph H∘C∘L∘G.

The graph is a composition of four weighted finite-state transducers (Oura et al., "A fully
consistent hidden semi-Markov model-based speech recognition system", equation 17). Each writes what
the next one reads, so a path reads HSMM states and writes words:

        reads            writes           costs                           built in
    H   state labels     tied triphones   none                            states.py
    C   tied triphones   phones           none                            context.py
    L   phones           words            pronunciations and pauses       lexicon.py
    G   words            words            −log P(word | history)          grammar.py, rules.py

Durations
---------
Durations enter through H. A state label names both the tied output distribution b_j(o) and the tied
duration distribution p_j(d) of an HSMM state j. Oura et al. *expand* that state into a chain with
an arc for each frame, and an exit of cost −log p_j(d) after the d-th (their figure 5b). Here H is
*factored*: the state is one arc however long it lasts, and the search adds w · log p_j(d) when a
path leaves the arc. The graph is much smaller, and neither the duration weight w nor the bounds on
d are compiled into it. `states.expand_durations` gives the equivalent expanded form.

Disambiguation symbols
----------------------
A transducer can be determinized only if its input decides its output. So paths that would read the
same phones are told apart by auxiliary input symbols, as in Mohri, Pereira and Riley, "Weighted
finite-state transducers in speech recognition":

    #0           G backs off to a shorter history.
    #1           The utterance starts without a pause.
    #2, #3, ...  One of these ends each pronunciation that several words share.

In an open vocabulary, one more stands on either side of a spelled word. C adds a last one, which it
reads before the first phone. Loops in C and H pass the symbols through to the input side of the
whole graph, where they become epsilon once it has been optimized.

The order of operations
-----------------------
    min(det(H ∘ C ∘ push(min(det(L ∘ G)))))

`det` determinizes in the log semiring, so that words which begin alike share a prefix that carries
their total probability. `min` merges states with the same future. `push` moves costs towards the
start in the tropical semiring, so that the beam search meets them as early as possible. None of
these changes the cost of a path.

The direct builder
------------------
OpenFst would take minutes over a large n-gram model. `grammar.ngram_grammar` prunes such a model
and keeps the full one for rescoring, and the package `direct` then writes the graph out in one
pass, without OpenFst. Its graph has the same paths at the same costs, but is not minimal. It also
builds the graph for phone recognition, which has little to gain from optimization.
"""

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
from .openfst import Binding, Fst, count_arcs, library
from .states import state_transducer
from .transducer import Transducer

# A graph that is expected to have more arcs than this is refused before it fills the memory.
MAX_ARCS = 200_000_000


@dataclass(frozen=True)
class GraphComponents:
    """The four transducers before they are composed.

    Attributes:
        states: H, in factored form.
        context: C.
        lexicon: L.
        grammar: G, with its words.
        triphones: What the labels between H and C stand for.
    """

    states: Transducer
    context: Transducer
    lexicon: Transducer
    grammar: Grammar
    triphones: Triphones


def compile_graph(model: Model, grammar: Grammar, *, static: bool = False) -> Graph:
    """Return the decoding graph of a grammar.

    With `static`, even the graph for phone recognition is optimized by OpenFst.

    Raises:
        HsmmasrError: OpenFst is needed but missing, or the graph would be empty or too large.
    """
    is_pruned = grammar.full_model is not None
    if is_pruned or (grammar.phones and not static):
        return direct_graph(model, grammar)

    openfst = library()
    components = build_components(model, grammar)
    transducer = _compose_and_optimize(openfst, components, model.acoustic.states)
    graph = Graph.from_transducer(
        transducer, components.triphones.labels, grammar.words, model.graph_digest
    )

    letters: tuple[str, ...] = ()
    if grammar.spelling is not None:
        letters = tuple(model.lexicon.cased(phone) for phone in model.lexicon.phones)
    return dataclasses.replace(
        graph, rejects=grammar.rejects, phones=grammar.phones, letters=letters
    )


def build_components(model: Model, grammar: Grammar) -> GraphComponents:
    """Build L, C and H for a grammar. They hold only the words and triphones that it can use."""
    lexicon, symbol_count = lexicon_transducer(
        grammar, model.lexicon, model.acoustic.pause_probability
    )
    context, triphones = context_transducer(
        model.acoustic, grammar, len(model.lexicon.phones), symbol_count
    )
    return GraphComponents(
        states=state_transducer(triphones),
        context=context,
        lexicon=lexicon,
        grammar=grammar,
        triphones=triphones,
    )


def _compose_and_optimize(
    openfst: Binding, components: GraphComponents, states_per_phone: int
) -> Transducer:
    """Return min(det(H ∘ C ∘ push(min(det(L ∘ G))))), with its disambiguation symbols."""

    def compose_lexicon(fst: Fst) -> Fst:
        fst = openfst.compose(openfst.to_fst(components.lexicon), fst)
        _check_size(count_arcs(openfst, fst), states_per_phone)
        return fst

    def compose_context(fst: Fst) -> Fst:
        fst = openfst.compose(openfst.to_fst(components.context), fst)
        _check_size(count_arcs(openfst, fst), states_per_phone)
        return fst

    def compose_states(fst: Fst) -> Fst:
        return openfst.compose(openfst.to_fst(components.states), fst)

    steps = [
        compose_lexicon,
        openfst.determinize,
        openfst.minimize,
        openfst.push,
        compose_context,
        compose_states,
        openfst.determinize,
        openfst.minimize,
    ]

    fst = openfst.to_fst(components.grammar.transducer)
    for step in track(steps, "Compiling the graph", len(steps)):
        fst = step(fst)
        if openfst.count_states(fst) == 0:
            raise HsmmasrError("the language allows no sentence that the lexicon can pronounce")
    return openfst.from_fst(fst)


def _check_size(phone_arcs: int, states_per_phone: int) -> None:
    """Refuse a graph of phones that composing with H, the largest step, would make too large."""
    expected_arcs = phone_arcs * states_per_phone
    if expected_arcs > MAX_ARCS:
        raise HsmmasrError(
            f"the graph would have about {expected_arcs:,} arcs, "
            f"more than the limit of {MAX_ARCS:,}; prune the LM"
        )
