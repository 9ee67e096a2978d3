"""G from the rules of a JSGF grammar: expanded into an automaton, which is then made deterministic."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from dataclasses import dataclass

from ..errors import HsmmasrError, file_error
from ..formats.language.jsgf import Node, Rules
from ..lexicon.lexicon import Lexicon
from ..runtime.progress import some
from .grammar import Grammar, with_guesses
from .transducer import EPSILON, ArcRow, Transducer

MAX_EXPANSION = 1_000_000
MAX_DEPTH = 400
_MAX_STEPS = 5 * MAX_EXPANSION
# Ambiguous weighted loops would need endlessly many states, unless differences in cost stop growing.
_MAX_RESIDUAL = 15.0
_START, _END = 0, 1


@dataclass
class _Expanding:
    """A rule whose body is being expanded. `sides` are those on which it has referred to itself."""

    entry: int
    exit: int
    sides: set[str]


class _Expander:
    """A rule may refer to itself as its first or its last item, which is a loop. Elsewhere it would need a stack."""

    def __init__(self, rules: Rules) -> None:
        self._rules, self._size = rules, 0
        self._open: dict[str, _Expanding] = {}
        self.labels: dict[str, int] = {}
        self.arcs: list[list[tuple[int, int, float]]] = [[], []]
        for name in rules.public:
            self._add(Node("rule", name), _START, _END, frozenset(), frozenset(), 0)

    def _state(self) -> int:
        self.arcs.append([])
        return len(self.arcs) - 1

    def _refuse(self, name: str, cause: str) -> HsmmasrError:
        return file_error(self._rules.path, f"the rule <{name}> {cause}")

    def _add(
        self,
        node: Node,
        source: int,
        target: int,
        heads: frozenset[str],
        tails: frozenset[str],
        depth: int,
    ) -> None:
        """`heads` are the open rules that `node` comes first in, and `tails` those that it comes last in."""
        self._size += 1
        if self._size > MAX_EXPANSION or depth > MAX_DEPTH:
            limit = f"{MAX_EXPANSION} items" if depth <= MAX_DEPTH else f"{MAX_DEPTH} levels"
            raise self._refuse(next(iter(self._open)), f"expands beyond the limit of {limit}")
        nowhere: frozenset[str] = frozenset()
        if node.kind == "word":
            self.arcs[source].append(
                (target, self.labels.setdefault(node.text, len(self.labels) + 1), 0.0)
            )
        elif node.kind == "sequence":
            for index, part in enumerate(node.parts):
                last = index == len(node.parts) - 1
                after = target if last else self._state()
                self._add(
                    part,
                    source,
                    after,
                    nowhere if index else heads,
                    tails if last else nowhere,
                    depth + 1,
                )
                source = after
            self.arcs[source] += [(target, EPSILON, 0.0)] * (not node.parts)
        elif node.kind == "choice":
            whole = sum(node.weights) if self._rules.weighted else max(node.weights, default=0)
            for part, weight in (
                (part, weight)
                for part, weight in zip(node.parts, node.weights, strict=True)
                if weight
            ):
                start = source if weight == whole else self._state()
                self.arcs[source] += [(start, EPSILON, math.log(whole) - math.log(weight))] * (
                    start != source
                )
                self._add(part, start, target, heads, tails, depth + 1)
        elif node.kind == "rule" and node.text in self._open:
            self._loop(node.text, source, target, heads, tails)
        else:
            entry, end = self._state(), self._state()
            self.arcs[source].append((entry, EPSILON, 0.0))
            self.arcs[end].append((target, EPSILON, 0.0))
            if node.kind == "repeat":
                self.arcs[end].append((entry, EPSILON, 0.0))
                self._add(node.parts[0], entry, end, nowhere, nowhere, depth + 1)
            elif node.text not in self._rules.bodies:
                raise file_error(
                    self._rules.path, f"the rule <{node.text}> is not defined", node.line
                )
            else:
                self._open[node.text] = _Expanding(entry, end, set())
                self._add(
                    self._rules.bodies[node.text],
                    entry,
                    end,
                    heads | {node.text},
                    tails | {node.text},
                    depth + 1,
                )
                del self._open[node.text]

    def _loop(
        self, name: str, source: int, target: int, heads: frozenset[str], tails: frozenset[str]
    ) -> None:
        if name in heads and name in tails:
            return
        rule, direct = self._open[name], name == next(reversed(self._open))
        if name in tails:
            self.arcs[source].append((rule.entry, EPSILON, 0.0))
        elif name in heads:
            self.arcs[rule.exit].append((target, EPSILON, 0.0))
        rule.sides |= {"last" if name in tails else "first", "direct" if direct else "indirect"}
        if name not in heads | tails or {"first", "last", "indirect"} <= rule.sides:
            raise self._refuse(name, "has itself in its middle, which no finite graph can hold")


def rule_grammar(rules: Rules, lexicon: Lexicon) -> Grammar:
    """Whatever any public rule allows. Weights are shares of their choice; without any, all next words are alike."""
    expanded = _Expander(rules)
    lexicon = with_guesses(lexicon, list(expanded.labels), str(rules.path))
    pronunciations = {word: lexicon.pronounce(word) for word in expanded.labels}
    if unknown := [word for word, variants in pronunciations.items() if variants is None]:
        raise file_error(
            rules.path,
            f"has words without a pronunciation: {some(unknown)}; spell them out or give --lexicon",
        )
    spoken = {
        word: variants for word, variants in pronunciations.items() if variants and any(variants)
    }
    if not spoken:
        raise file_error(rules.path, "its public rules hold no words")
    labels = {expanded.labels[word]: label for label, word in enumerate(spoken, 1)}
    arcs = [
        [(target, labels.get(label, EPSILON), cost) for target, label, cost in own]
        for own in expanded.arcs
    ]
    return Grammar(tuple(spoken), tuple(spoken.values()), _determinized(arcs, rules), rejects=True)


def _determinized(arcs: list[list[tuple[int, int, float]]], rules: Rules) -> Transducer:
    """Weighted subset construction. A subset holds the states that words lead to, each with the cost left to pay."""
    subsets: list[tuple[tuple[int, float], ...]] = [((_START, 0.0),)]
    numbers, finals, steps = {subsets[0]: 0}, {}, 0
    rows: list[ArcRow] = []
    for number, subset in enumerate(subsets):
        reached, queue = set(), sorted((cost, state) for state, cost in subset)
        following: dict[int, dict[int, float]] = defaultdict(dict)
        while queue:
            cost, state = heapq.heappop(queue)
            if state in reached:
                continue
            reached.add(state)
            steps += 1 + len(arcs[state])
            if state == _END:
                finals[number] = cost
            for target, label, own in arcs[state]:
                if label == EPSILON:
                    heapq.heappush(queue, (cost + own, target))
                else:
                    following[label][target] = min(
                        following[label].get(target, math.inf), cost + own
                    )
        if steps > _MAX_STEPS:
            raise file_error(
                rules.path,
                f"the rule <{rules.public[0]}> is too large or too ambiguous to make a graph of",
            )
        for label, targets in following.items():
            least = min(targets.values())
            key = tuple(
                sorted(
                    (state, round(min(cost - least, _MAX_RESIDUAL), 2))
                    for state, cost in targets.items()
                )
            )
            if numbers.setdefault(key, len(subsets)) == len(subsets):
                subsets.append(key)
            cost = least if rules.weighted else least + math.log(len(following))
            rows.append((number, numbers[key], label, label, cost))
    return Transducer.from_rows(rows, finals)
