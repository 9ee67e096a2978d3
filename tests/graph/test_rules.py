import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest

import hsmmasr
from hsmmasr.formats.language.jsgf import read_jsgf
from hsmmasr.graph.rules import rule_grammar
from hsmmasr.lexicon.lexicon import Lexicon
from tests.conftest import run

LEXICON = Lexicon.from_entries({word: {(word,): 1.0} for word in "abc"}, ())
HEADER = "#JSGF V1.0 UTF-8 en;\n/* A comment; with | marks */\ngrammar test; // another\n"


def compiled(rules, tmp_path):
    (tmp_path / "g.gram").write_text(HEADER + rules)
    return rule_grammar(read_jsgf(tmp_path / "g.gram"), LEXICON)


def cost(grammar, sentence):
    graph, state, total = grammar.transducer, 0, 0.0
    for word in sentence:
        arcs = [
            arc
            for arc in graph.arcs[graph.sources == state]
            if grammar.words[arc["input"] - 1] == word
        ]
        if not arcs:
            return math.inf
        ((_, _, own, state),) = arcs
        total += own
    return total + graph.finals[state]


@pytest.mark.parametrize(
    ("rules", "pattern"),
    [
        ("public <s> = a [b] (c | a b)+ ;", "ab?(c|ab)+"),
        ('public <s> = <test.x>* "b c" {tag;} ; <x> = a | <NULL> | <VOID> b;', "a*bc"),
        ("public <s> = a <s> | b;", "a*b"),
        ("public <s> = <s> a | b;", "ba*"),
        ("public <s> = <s> a | b <s> | c;", "b*ca*"),
        ("public <s> = a <t> | c; <t> = b [<s>];", "(ab)*(ab|c)"),
        ("public <s> = <t> a; <t> = <s> b | c;", "ca(ba)*"),
        ("public <s> = <x> c <x>; public <t> = b; <x> = a [<x>];", "a+ca+|b"),
        ("public <s> = (/1/ a | /3/ b)* c | (/9/ a | /1/ b)* a | /0/ c c;", "[ab]*[ac]"),
    ],
)
def test_a_grammar_allows_what_the_same_regular_expression_does(rules, pattern, tmp_path):
    grammar = compiled(rules, tmp_path)
    for sentence in (
        "".join(each) for length in range(6) for each in itertools.product("abc", repeat=length)
    ):
        assert (cost(grammar, sentence) < math.inf) == bool(re.fullmatch(pattern, sentence)), (
            sentence
        )


def test_weights_become_costs(tmp_path):
    grammar = compiled("public <s> = /10/ a b | /2.5/ a c;", tmp_path)
    assert cost(grammar, "ac") - cost(grammar, "ab") == pytest.approx(math.log(4), abs=0.01)


def test_a_weight_is_a_share_of_its_choice(tmp_path):
    grammar = compiled("public <s> = /3/ a | /1/ <t>; <t> = b | c [a];", tmp_path)
    assert [math.exp(-cost(grammar, each)) for each in ("a", "b", "ca")] == pytest.approx(
        [3 / 4, 1 / 8, 1 / 16], 0.01
    )


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("public <nest> = a <nest> b | c;", "<nest> has itself in its middle"),
        ("public <s> = a <t> | c; <t> = <s> b;", "<s> has itself in its middle"),
        ("public <s> = a <t>;", "line 4: the rule <t> is not defined"),
        ("public <s> = a\n<t> = b;", "line 5: expected ';'"),
        ("public <s> = (a | b;", r"expected '\)'"),
        ("<s> = a;", "no public rule"),
        ("import <other.*>;", "imports are not supported"),
        ("public <s> = a 42;", "without a pronunciation: 42"),
        ("public <s> = /much/ a | b;", "weight /much/"),
        ("public <s> = " + "(" * 200 + "a" + ")" * 200 + ";", "limit of 100"),
        (
            "public <r0> = <r1>;" + "".join(f"<r{k}> = a <r{k + 1}>;" for k in range(1, 300)),
            "limit of 400 levels",
        ),
    ],
)
def test_bad_grammars_are_refused_by_name(rules, message, tmp_path):
    with pytest.raises(hsmmasr.HsmmasrError, match=f"g.gram.*{message}"):
        compiled(rules, tmp_path)


@pytest.mark.parametrize(
    "path",
    sorted((Path(__file__).parents[2] / "graphs").glob("*.gram")),
    ids=lambda path: path.name,
)
def test_the_examples_compile_for_the_english_model(path):
    assert hsmmasr.build_graph(grammar=path).rejects


def test_speech_outside_the_grammar_is_rejected(model_path, prompts, tmp_path):
    (tmp_path / "g.gram").write_text(
        HEADER + "public <s> = press (star | nine | one) to (cancel | exit);"
    )
    command = "recognize", prompts, "-m", model_path, "--grammar", tmp_path / "g.gram"
    assert [line for line in run(*command).out.splitlines() if " " in line] == [
        "vm-star-cancel press star to cancel"
    ]
    assert np.mean([" " in line for line in run(*command, "--rejection", 0).out.splitlines()]) > 0.8
