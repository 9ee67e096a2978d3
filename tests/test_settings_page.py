"""docs/settings.md is made from the settings' definitions, and lists their choices."""

import dataclasses

import pytest

from hsmmasr import HsmmasrError
from hsmmasr.config.fields import choice, parse_value
from tools.make_settings_page import PAGE, accepted_values, render_page, render_section


def test_the_page_is_up_to_date():
    page = PAGE.read_text(encoding="utf-8")

    assert page == render_page(), "run: python -m tools.make_settings_page"


@dataclasses.dataclass
class UndescribedSettings:
    """A section whose setting lacks a description."""

    name: str = ""


def test_a_setting_without_a_description_is_refused():
    with pytest.raises(ValueError, match=r"example\.name needs a docstring"):
        render_section("example", UndescribedSettings)


def test_choices_from_a_function_are_asked_for_only_when_needed():
    calls = []

    def list_colours():
        calls.append("called")
        return ["red", "green"]

    @dataclasses.dataclass
    class Section:
        colour: str = choice("red", among=list_colours)

    (field,) = dataclasses.fields(Section)
    assert Section().colour == "red"
    assert calls == []

    assert accepted_values(field) == "`red`, `green`"
    assert parse_value("section.colour", "Green", field) == "green"
    with pytest.raises(HsmmasrError, match="must be one of red, green, not 'blue'"):
        parse_value("section.colour", "blue", field)
