"""docs/settings.md is made from the settings' definitions, and lists their choices."""

import dataclasses
from unittest.mock import Mock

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


def make_colour_section(list_colours):
    """Return a section with one setting, whose choices come from calling `list_colours`."""

    @dataclasses.dataclass
    class ColourSettings:
        colour: str = choice("red", among=list_colours)

    return ColourSettings


@pytest.fixture
def colour_field():
    """The field of a setting whose choices, red and green, come from a function."""
    (field,) = dataclasses.fields(make_colour_section(lambda: ["red", "green"]))
    return field


def test_the_default_is_used_without_asking_for_the_choices():
    """Listing the choices may import modules that are slow to load."""
    list_colours = Mock(return_value=["red", "green"])

    section = make_colour_section(list_colours)()

    assert section.colour == "red"
    list_colours.assert_not_called()


def test_the_page_lists_choices_that_come_from_a_function(colour_field):
    assert accepted_values(colour_field) == "`red`, `green`"


def test_a_choice_is_accepted_in_any_letter_case(colour_field):
    assert parse_value("section.colour", "Green", colour_field) == "green"


def test_a_value_that_is_not_among_the_choices_is_refused(colour_field):
    with pytest.raises(HsmmasrError, match="must be one of red, green, not 'blue'"):
        parse_value("section.colour", "blue", colour_field)
