"""Runs a step of a user's program in a folder of its own, and keeps its answers as plain data."""

import csv
import dataclasses
import io
import json
import math
import re
import shlex
import shutil
from contextlib import chdir, redirect_stderr, redirect_stdout
from datetime import date
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import polars as pl

import fuzzyrules
from fuzzyrules.cli.main import main

HERE = Path(__file__).parent
CHECKOUT = HERE.parent.parent

# Of these keys only the presence is kept: they hold times, versions and the store's inner workings.
UNSTABLE = {"started", "finished", "accepted", "seconds", "versions", "format_version"}
UNSTABLE |= {"removed_entries", "freed_bytes", "recipe", "entries", "files"}
PLACEHOLDERS = {
    r"^\S*/fuzzyrules-\w{8}$": "<temporary store>",
    r"\b[0-9a-f]{32,64}\b": "<hash>",
    r"(?<![\w.])[0-9a-f]{12}\b": "<run>",
    r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?\+00:00": "<time>",
}


class Program:
    """The steps of one release's program, by name."""

    def __init__(self):
        self.steps = {}

    def step(self, function):
        self.steps[function.__name__] = function

    def mines(self, name, source, **settings):
        """Add a step that only mines a source."""
        self.steps[name] = lambda user: user.keep("result", fuzzyrules.mine(source, **settings))

    def answers(self, step, folder):
        shutil.copytree(HERE / "inputs", folder, dirs_exist_ok=True)
        shutil.copytree(CHECKOUT / "tests/cases", folder / "cases")
        for name in ("paper.csv", "paper.toml", "titanic.csv"):
            shutil.copy(CHECKOUT / "data" / name, folder)
        user = User(folder.resolve())
        with chdir(folder):
            self.steps[step](user)
        return user.answers


class User:
    """What a step calls to run commands and to keep answers."""

    def __init__(self, folder):
        self.folder = folder
        self.answers = {}

    def keep(self, label, answer):
        assert label not in self.answers, f"The step keeps {label!r} twice."
        self.answers[label] = self._plain(answer)

    def command(self, line, label=None):
        """Run `fuzzyrules LINE`, and keep its exit code and any JSON. Screens are not kept."""
        printed = io.StringIO()
        with redirect_stdout(printed), redirect_stderr(io.StringIO()):
            try:
                code = main(shlex.split(line))
            except SystemExit as stop:
                code = stop.code
        answer = {"exit code": code}
        if "--json" in line:
            answer["json"] = json.loads(printed.getvalue() or "null")
        self.keep(label or line, answer)

    def refused(self, label, function, *arguments, **keywords):
        """Keep the public classes of the error that a call raises, and return the error."""
        try:
            function(*arguments, **keywords)
        except fuzzyrules.FuzzyRulesError as error:
            classes = [kind.__name__ for kind in type(error).__mro__]
            self.keep(label, [name for name in classes if name in fuzzyrules.__all__])
            return error
        self.keep(label, "no error")

    def files(self, *names):
        for name in names:
            self.keep(name, READERS[Path(name).suffix](Path(name)))

    def published(self, folder):
        names = sorted(path.name for path in Path(folder).iterdir())
        self.keep(folder, names)
        self.files(*(f"{folder}/{name}" for name in names if not name.endswith(".html")))

    def _plain(self, value):
        match value:
            case fuzzyrules.Result():
                parts = ("rules", "itemsets", "dimensions", "failures", "manifest")
                return {part: self._plain(getattr(value, part)) for part in parts}
            case pl.DataFrame():
                columns = {
                    column.name: {"type": str(column.dtype), "cells": column.to_list()}
                    for column in value
                }
                return self._plain({"column order": value.columns, "columns": columns})
            case dict():
                return {
                    self._plain(str(key)): "<any>" if key in UNSTABLE else self._plain(part)
                    for key, part in value.items()
                }
            case [{"dimension": _, "value": _} as first, *_] if len(first) == 2:
                return [f"{item['dimension']}|{item['value']}" for item in value]
            case list() | tuple():
                return [self._plain(part) for part in value]
            case str() | Path() | date():
                text = str(value).replace(str(self.folder), "<folder>")
                for pattern, placeholder in PLACEHOLDERS.items():
                    text = re.sub(pattern, placeholder, text)
                return text
            case float():
                return float(f"{value:.10g}") if math.isfinite(value) else f"<{value}>"
            case int() | None:
                return value
            case _:
                fields = dataclasses.fields(value)
                return self._plain({field.name: getattr(value, field.name) for field in fields})


def _by_column(rows):
    header, *body = rows
    columns = {name: [row[place] for row in body] for place, name in enumerate(header)}
    return {"column order": header, "columns": columns}


def _read_csv(path):
    text = path.read_bytes().decode()
    return {"crlf": "\r\n" in text, **_by_column(list(csv.reader(io.StringIO(text))))}


def _read_workbook(path):
    return {sheet.title: _by_column(list(sheet.values)) for sheet in openpyxl.load_workbook(path)}


def _read_pmml(path):
    root = ElementTree.parse(path).getroot()
    root.find("{*}Header/{*}Application").attrib.pop("version", None)
    return {root.tag: _element(root)}


def _element(element):
    """Give an XML element's attributes and text, and its children by their tag."""
    parts = dict(element.items())
    if text := (element.text or "").strip():
        parts["text"] = text
    for child in element:
        parts.setdefault(child.tag.rpartition("}")[2], []).append(_element(child))
    return parts


READERS = {
    ".csv": _read_csv,
    ".json": lambda path: json.loads(path.read_bytes()),
    ".jsonl": lambda path: [json.loads(line) for line in path.read_bytes().splitlines()],
    ".parquet": pl.read_parquet,
    ".pmml": _read_pmml,
    ".xlsx": _read_workbook,
}
