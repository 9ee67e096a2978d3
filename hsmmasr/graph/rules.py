"""G from the rules of a JSGF grammar.

The rules are first expanded into an automaton with epsilon arcs, with a copy of a rule's body
wherever the rule is used. A weighted subset construction then makes that automaton deterministic.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import HsmmasrError, file_error
from ..formats.language.jsgf import JsgfGrammar, JsgfNode
from ..lexicon.lexicon import Lexicon
from ..runtime.progress import abridged_list
from .grammar import Grammar, add_guessed_pronunciations
from .transducer import EPSILON, ArcRow, Transducer

# A few rules can expand exponentially, so a grammar is refused beyond this many items.
MAX_EXPANSION = 1_000_000
# Each level of nesting takes one frame of Python's stack.
MAX_DEPTH = 400
# Determinization can grow exponentially too. It gives up after visiting so many states and arcs.
_MAX_STEPS = 5 * MAX_EXPANSION
# Ambiguous weighted loops would need endlessly many states, unless residual costs stop growing.
_MAX_RESIDUAL = 15.0
# Residual costs are rounded to this many decimals, so that nearly equal subsets are one state.
_RESIDUAL_DECIMALS = 2

_START, _END = range(2)
_NO_RULES: frozenset[str] = frozenset()

# An automaton lists the arcs of each state, as (target, label, cost).
_Automaton = list[list[tuple[int, int, float]]]
# A subset lists the states that some words lead to, each with the residual cost still to be paid.
_Subset = tuple[tuple[int, float], ...]


def rule_grammar(rules: JsgfGrammar, lexicon: Lexicon) -> Grammar:
    """Return the grammar of whatever any public rule allows.

    An alternative's probability is its share of the weights of its choice. In a grammar without any
    weights, all the words that may come next are equally likely.
    """
    expansion = _RuleExpander(rules)

    lexicon = add_guessed_pronunciations(lexicon, list(expansion.labels), str(rules.path))
    pronunciations = {word: lexicon.pronounce(word) for word in expansion.labels}
    missing = [word for word, variants in pronunciations.items() if variants is None]
    if missing:
        raise file_error(
            rules.path,
            f"has words without a pronunciation: {abridged_list(missing)}; "
            "spell them out or give --lexicon",
        )

    spoken = {
        word: variants for word, variants in pronunciations.items() if variants and any(variants)
    }
    if not spoken:
        raise file_error(rules.path, "its public rules hold no words")

    # Silent words become epsilon, and the others are numbered anew.
    new_labels = {expansion.labels[word]: label for label, word in enumerate(spoken, 1)}
    automaton: _Automaton = []
    for arcs in expansion.arcs:
        automaton.append(
            [(target, new_labels.get(label, EPSILON), cost) for target, label, cost in arcs]
        )

    return Grammar(
        words=tuple(spoken),
        pronunciations=tuple(spoken.values()),
        transducer=_determinize(automaton, rules),
        rejects=True,
    )


class _RuleItem(NamedTuple):
    """A node of a rule's body, and the place where it is to be expanded.

    Attributes:
        node: A word, a reference to a rule, a sequence, a choice or a repeat.
        source: The state where its paths begin.
        target: The state where they end.
        first_in: The open rules in which nothing comes before the node.
        last_in: The open rules in which nothing comes after it.
    """

    node: JsgfNode
    source: int
    target: int
    first_in: frozenset[str] = _NO_RULES
    last_in: frozenset[str] = _NO_RULES


@dataclass
class _OpenRule:
    """A rule whose body is being expanded, and the ways in which it has referred to itself."""

    entry: int
    exit: int
    left_recursive: bool = False
    right_recursive: bool = False
    indirectly_recursive: bool = False


class _RuleExpander:
    """Expands a grammar's public rules into an automaton from `_START` to `_END`.

    A rule may refer to itself as its first or its last item, which makes a loop. Anywhere else it
    would need a stack, and is refused.

    Attributes:
        labels: Each word's label.
        arcs: The automaton.
    """

    def __init__(self, rules: JsgfGrammar) -> None:
        self.labels: dict[str, int] = {}
        self.arcs: _Automaton = [[], []]
        self._rules = rules
        self._item_count = 0
        self._open_rules: dict[str, _OpenRule] = {}  # The outermost comes first.

        for name in rules.public:
            self._expand(_RuleItem(JsgfNode("rule", name), _START, _END), depth=0)

    def _expand(self, item: _RuleItem, depth: int) -> None:
        """Add the paths of an item.

        The methods for compound items add their own arcs, and yield their parts to be expanded
        here. So a level of nesting takes only one frame of the stack.
        """
        self._item_count += 1
        self._check_limits(depth)

        node = item.node
        if node.kind == "word":
            label = self.labels.setdefault(node.text, len(self.labels) + 1)
            self.arcs[item.source].append((item.target, label, 0.0))
            return
        if node.kind == "rule" and node.text in self._open_rules:
            self._add_recursion(item)
            return

        if node.kind == "sequence":
            parts = self._sequence_parts(item)
        elif node.kind == "choice":
            parts = self._choice_parts(item)
        elif node.kind == "repeat":
            parts = self._repeat_body(item)
        else:
            parts = self._rule_body(item)
        for part in parts:
            self._expand(part, depth + 1)

    def _sequence_parts(self, item: _RuleItem) -> Iterator[_RuleItem]:
        nodes = item.node.parts
        if not nodes:
            self._add_epsilon(item.source, item.target)

        source = item.source
        for index, node in enumerate(nodes):
            is_last = index == len(nodes) - 1
            target = item.target if is_last else self._new_state()
            yield _RuleItem(
                node=node,
                source=source,
                target=target,
                first_in=item.first_in if index == 0 else _NO_RULES,
                last_in=item.last_in if is_last else _NO_RULES,
            )
            source = target

    def _choice_parts(self, item: _RuleItem) -> Iterator[_RuleItem]:
        # Without weights the alternatives are free here, and get their costs in `_determinize`.
        weights = item.node.weights
        full_weight = sum(weights) if self._rules.weighted else max(weights, default=0)

        for node, weight in zip(item.node.parts, weights, strict=True):
            if weight == 0:
                continue
            source = item.source
            if weight != full_weight:
                source = self._new_state()
                self._add_epsilon(item.source, source, math.log(full_weight) - math.log(weight))
            yield item._replace(node=node, source=source)

    def _repeat_body(self, item: _RuleItem) -> Iterator[_RuleItem]:
        entry, end = self._add_inner_states(item)
        self._add_epsilon(end, entry)
        yield _RuleItem(item.node.parts[0], entry, end)

    def _rule_body(self, item: _RuleItem) -> Iterator[_RuleItem]:
        name = item.node.text
        if name not in self._rules.bodies:
            raise file_error(self._rules.path, f"the rule <{name}> is not defined", item.node.line)

        entry, end = self._add_inner_states(item)
        self._open_rules[name] = _OpenRule(entry, end)
        yield _RuleItem(
            node=self._rules.bodies[name],
            source=entry,
            target=end,
            first_in=item.first_in | {name},
            last_in=item.last_in | {name},
        )
        del self._open_rules[name]

    def _add_recursion(self, item: _RuleItem) -> None:
        """Turn a reference to an open rule into a loop, or refuse it."""
        name = item.node.text
        is_first = name in item.first_in
        is_last = name in item.last_in
        if is_first and is_last:
            return  # A rule that stands for just itself adds no sentence.

        rule = self._open_rules[name]
        if is_last:
            self._add_epsilon(item.source, rule.entry)
            rule.right_recursive = True
        elif is_first:
            self._add_epsilon(rule.exit, item.target)
            rule.left_recursive = True
        if name != next(reversed(self._open_rules)):
            rule.indirectly_recursive = True

        # Recursion on both sides, by way of another rule, may amount to recursion in the middle.
        is_in_middle = not (is_first or is_last)
        is_on_both_sides = rule.left_recursive and rule.right_recursive
        if is_in_middle or (is_on_both_sides and rule.indirectly_recursive):
            raise self._rule_error(name, "has itself in its middle, which no finite graph can hold")

    def _add_inner_states(self, item: _RuleItem) -> tuple[int, int]:
        """Give an item an entry and an exit of its own, so that a loop in it takes in no others."""
        entry = self._new_state()
        end = self._new_state()
        self._add_epsilon(item.source, entry)
        self._add_epsilon(end, item.target)
        return entry, end

    def _new_state(self) -> int:
        self.arcs.append([])
        return len(self.arcs) - 1

    def _add_epsilon(self, source: int, target: int, cost: float = 0.0) -> None:
        self.arcs[source].append((target, EPSILON, cost))

    def _check_limits(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            limit = f"{MAX_DEPTH} levels"
        elif self._item_count > MAX_EXPANSION:
            limit = f"{MAX_EXPANSION} items"
        else:
            return
        if not self._open_rules:
            raise file_error(self._rules.path, f"expands beyond the limit of {limit}")
        outermost = next(iter(self._open_rules))
        raise self._rule_error(outermost, f"expands beyond the limit of {limit}")

    def _rule_error(self, name: str, cause: str) -> HsmmasrError:
        return file_error(self._rules.path, f"the rule <{name}> {cause}")


def _determinize(automaton: _Automaton, rules: JsgfGrammar) -> Transducer:
    """Remove epsilons and determinize, by the weighted subset construction."""
    subsets: list[_Subset] = [((_START, 0.0),)]
    state_of = {subsets[0]: 0}
    rows: list[ArcRow] = []
    finals = {}
    steps = 0

    for state, subset in enumerate(subsets):  # The list grows as new subsets are reached.
        closure = _epsilon_closure(automaton, subset)
        if _END in closure:
            finals[state] = closure[_END]

        steps += sum(1 + len(automaton[member]) for member in closure)
        if steps > _MAX_STEPS:
            raise file_error(
                rules.path,
                f"the rule <{rules.public[0]}> is too large or too ambiguous to make a graph of",
            )

        targets_by_word = _targets_by_word(automaton, closure)
        for label, target_costs in targets_by_word.items():
            # The arc pays for the cheapest target. The others keep the difference as a residual.
            cost = min(target_costs.values())
            next_subset = _residual_subset(target_costs, cost)
            if next_subset not in state_of:
                state_of[next_subset] = len(subsets)
                subsets.append(next_subset)

            if not rules.weighted:
                cost += math.log(len(targets_by_word))
            rows.append((state, state_of[next_subset], label, label, cost))

    return Transducer.from_rows(rows, finals)


def _epsilon_closure(automaton: _Automaton, subset: _Subset) -> dict[int, float]:
    """Return the least cost of each state that epsilon arcs lead to, by Dijkstra's algorithm."""
    closure: dict[int, float] = {}
    queue = sorted((cost, state) for state, cost in subset)
    while queue:
        cost, state = heapq.heappop(queue)
        if state in closure:
            continue
        closure[state] = cost
        for target, label, arc_cost in automaton[state]:
            if label == EPSILON:
                heapq.heappush(queue, (cost + arc_cost, target))
    return closure


def _targets_by_word(
    automaton: _Automaton, closure: dict[int, float]
) -> dict[int, dict[int, float]]:
    """Return, for each word that may come next, the least cost of each state that it leads to."""
    targets_by_word: dict[int, dict[int, float]] = defaultdict(dict)
    for state, cost in closure.items():
        for target, label, arc_cost in automaton[state]:
            if label != EPSILON:
                target_costs = targets_by_word[label]
                target_costs[target] = min(target_costs.get(target, math.inf), cost + arc_cost)
    return targets_by_word


def _residual_subset(target_costs: dict[int, float], paid: float) -> _Subset:
    """Return the subset of these states, once the arc into it has paid `paid` of their costs."""
    members = []
    for state, cost in target_costs.items():
        residual = min(cost - paid, _MAX_RESIDUAL)
        members.append((state, round(residual, _RESIDUAL_DECIMALS)))
    return tuple(sorted(members))
