"""Compiling the rules of a JSGF grammar."""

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
from tests.support.command_line import run

LEXICON = Lexicon.from_entries({word: {(word,): 1.0} for word in "abc"}, ())
HEADER = "#JSGF V1.0 UTF-8 en;\n/* A comment; with | marks */\ngrammar test; // another\n"
EXAMPLES = sorted((Path(__file__).parents[2] / "graphs").glob("*.gram"))


def write_grammar(rules, folder):
    """Write a JSGF file with these rules, which start on its fourth line, and return its path."""
    path = folder / "g.gram"
    path.write_text(HEADER + rules)
    return path


def compile_rules(rules, folder):
    """Return the grammar of some rules over the words a, b and c."""
    return rule_grammar(read_jsgf(write_grammar(rules, folder)), LEXICON)


def sentence_cost(grammar, sentence):
    """Return a sentence's cost, which is infinite if the grammar does not allow it."""
    transducer = grammar.transducer
    state = 0
    total = 0.0
    for word in sentence:
        leaving = transducer.arcs[transducer.sources == state]
        matching = [arc for arc in leaving if grammar.words[arc["input"] - 1] == word]
        if not matching:
            return math.inf

        assert len(matching) == 1, "the grammar must be deterministic"
        state = matching[0]["target"]
        total += matching[0]["cost"]
    return total + transducer.finals[state]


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
    grammar = compile_rules(rules, tmp_path)

    for length in range(6):
        for words in itertools.product("abc", repeat=length):
            is_allowed = sentence_cost(grammar, words) < math.inf
            is_matched = re.fullmatch(pattern, "".join(words)) is not None
            assert is_allowed == is_matched, words


def test_weights_become_costs(tmp_path):
    grammar = compile_rules("public <s> = /10/ a b | /2.5/ a c;", tmp_path)

    difference = sentence_cost(grammar, "ac") - sentence_cost(grammar, "ab")

    assert difference == pytest.approx(math.log(4), abs=0.01)


def test_a_weight_is_a_share_of_its_choice(tmp_path):
    grammar = compile_rules("public <s> = /3/ a | /1/ <t>; <t> = b | c [a];", tmp_path)

    probabilities = [math.exp(-sentence_cost(grammar, words)) for words in ("a", "b", "ca")]

    assert probabilities == pytest.approx([3 / 4, 1 / 8, 1 / 16], rel=0.01)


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
        pytest.param(
            "public <s> = " + "(" * 200 + "a" + ")" * 200 + ";",
            "limit of 100",
            id="deep parentheses",
        ),
        pytest.param(
            "public <r0> = <r1>;" + "".join(f"<r{k}> = a <r{k + 1}>;" for k in range(1, 300)),
            "limit of 400 levels",
            id="long chain of rules",
        ),
    ],
)
def test_a_bad_grammar_is_refused_with_its_file_and_its_fault(rules, message, tmp_path):
    with pytest.raises(hsmmasr.HsmmasrError, match=f"g.gram.*{message}"):
        compile_rules(rules, tmp_path)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_the_examples_compile_for_the_english_model(path):
    assert hsmmasr.build_graph(grammar=path).rejects


@pytest.fixture
def recognize_command(model_path, prompts, tmp_path):
    """The command that recognizes all the prompts, with a grammar that allows only one of them."""
    grammar = write_grammar("public <s> = press (star | nine | one) to (cancel | exit);", tmp_path)
    return ("recognize", prompts, "-m", model_path, "--grammar", grammar)


def has_words(line):
    """Return whether a line of output has anything after the utterance's name."""
    return " " in line


def test_speech_outside_the_grammar_is_rejected(recognize_command):
    lines = run(*recognize_command).out.splitlines()

    assert [line for line in lines if has_words(line)] == ["vm-star-cancel press star to cancel"]


def test_without_rejection_most_speech_is_forced_into_the_grammar(recognize_command):
    lines = run(*recognize_command, "--rejection", 0).out.splitlines()

    assert np.mean([has_words(line) for line in lines]) > 0.8
