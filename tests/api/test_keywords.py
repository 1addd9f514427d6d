"""Editors and help() show every setting, and every public function explains itself."""

import inspect
import pydoc
import re
from dataclasses import fields
from typing import Literal, get_args, get_origin, get_type_hints

import pytest

import fuzzyrules
from fuzzyrules.flows import mine_rules
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.keywords import Keywords
from fuzzyrules.schemas.settings import Settings

SETTINGS = {setting.name: setting for setting in fields(Settings)}
TYPES = get_type_hints(Keywords)
TAKING_SETTINGS = {
    "mine": fuzzyrules.mine,
    "rerun": fuzzyrules.rerun,
    "inspect": fuzzyrules.inspect,
    "dry_run": fuzzyrules.dry_run,
}
PUBLIC = [name for name in fuzzyrules.__all__ if inspect.isfunction(getattr(fuzzyrules, name))]


def test_the_keywords_are_the_settings():
    # `schema` is a parameter of its own, as it also takes an object.
    assert TYPES.keys() == SETTINGS.keys() - {"schema"} | {"beta_at"}


@pytest.mark.parametrize("name", sorted(TYPES.keys() & SETTINGS.keys()))
def test_a_keyword_has_the_type_that_its_setting_takes(name):
    kinds, held = get_args(TYPES[name]), SETTINGS[name].type
    assert type(None) in kinds
    for plain in (bool, int):
        assert (held in (plain, plain | None)) == (kinds == (plain, type(None)))
    choices = []
    try:
        Settings().updated({name: "no such choice"})
    except SettingsError as error:
        listed = re.search(r"must be one of (.*), not", str(error))
        choices = re.findall("'(.*?)'", listed[1]) if listed else []
    literals = [text for kind in kinds if get_origin(kind) is Literal for text in get_args(kind)]
    assert literals == choices


@pytest.mark.parametrize("name", TAKING_SETTINGS)
def test_each_setting_shows_as_a_typed_keyword(name):
    function = TAKING_SETTINGS[name]
    parameters = inspect.signature(function).parameters
    shown = pydoc.render_doc(function, renderer=pydoc.plaintext)
    for setting in SETTINGS.keys() | TYPES.keys():
        assert parameters[setting].kind is inspect.Parameter.KEYWORD_ONLY
        assert parameters[setting].annotation is not inspect.Parameter.empty
        assert re.search(rf"^[ |]+{setting}: \S", shown, re.MULTILINE), setting
    assert parameters["tnorm"].annotation == Literal["min", "product", "lukasiewicz"] | None


def test_the_flow_lists_each_setting_with_its_type():
    shown = " ".join(pydoc.render_doc(mine_rules, renderer=pydoc.plaintext).split())
    for setting, keyword in inspect.signature(fuzzyrules.mine).parameters.items():
        assert setting in inspect.signature(mine_rules).parameters or str(keyword) in shown


def test_the_defaults_shown_are_the_real_ones():
    parameters = inspect.signature(fuzzyrules.mine).parameters
    assert Settings().updated({name: parameters[name].default for name in TYPES}) == Settings()
    assert (parameters["lambda_"].default, parameters["min_confidence"].default) == (10, 0.5)


@pytest.mark.parametrize("name", [*PUBLIC, "mine_rules"])
def test_a_public_function_documents_each_parameter_and_has_an_example(name):
    function = getattr(fuzzyrules, name, mine_rules)
    text = inspect.getdoc(function)
    for parameter in inspect.signature(function).parameters:
        assert re.search(rf"^ +{parameter}: \S", text, re.MULTILINE), parameter
    assert f"{name}(" in text.partition("Example:")[2]


def test_the_flow_has_an_empty_described_field_for_each_setting():
    form = mine_rules.parameters.properties
    for name in SETTINGS.keys() | TYPES.keys():
        assert form[name]["default"] is None
        assert form[name]["description"]
        assert {"type": "null"} in form[name].get("anyOf", [{"type": "null"}])  # as the UI sends
    assert {"type": "integer"} in form["lambda_"]["anyOf"]
    assert {"type": "number"} in form["min_confidence"]["anyOf"]
    assert {"type": "string", "enum": ["cardinality", "none"]} in form["weighting"]["anyOf"]
