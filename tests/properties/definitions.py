"""What the shape and column settings mean, row by row, as the pages of docs/reference/ say.

It shares no code with the package. It turns a source's rows into the plain table that the
brute-force miner takes.
"""

from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from math import ceil, inf
from zoneinfo import ZoneInfo

from tests.brute_force import MISSING

TRUTH = {"true": True, "yes": True, "y": True, "false": False, "no": False, "n": False}
PARTS = {
    "hour": lambda time: str(time.hour),
    "weekday": lambda time: f"{time:%A}",
    "daypart": lambda time: ["night", "morning", "afternoon", "evening"][time.hour // 6],
}
NUMERIC_KEYS = {"labels", "fuzzy", "cuts", "intervals", "min", "max"}
LABELS = {2: ["low", "high"], 3: ["low", "medium", "high"]}


@dataclass
class PlainTable:
    rows: list
    columns: dict
    """The labels, cuts and splits, for the brute-force miner."""
    unlimited: list
    skipped: int
    quarantined: int


class Reading:
    """One run's settings. All columns go by their names in the source."""

    def __init__(self, settings, condition, schema_check):
        """`condition` and `schema_check` say in Python what `where` and `schema` say."""
        self.settings, self.condition, self.schema_check = settings, condition, schema_check
        self.parts = {
            f"{name}.{part}": (name, PARTS[part])
            for name, column in settings["columns"].items()
            for part in column.get("parts", ())
        }

    def column(self, name):
        return self.settings["columns"].get(name, {})

    def folded(self, name, text):
        return text.lower() if self.settings.get("fold_case") and name not in self.parts else text

    def unmarked(self, name, cell):
        markers = [*self.settings.get("missing", ()), *self.column(name).get("missing", ())]
        markers = [self.folded(name, marker) for marker in markers]
        return None if cell is None or self.folded(name, cell) in markers else cell

    def number(self, name, text):
        """Read a number, or give None. Only a column that is declared numeric may have a unit."""
        if self.column(name).keys() & NUMERIC_KEYS:
            text = text.removeprefix("$")
        try:
            return Fraction(text.replace(self.settings.get("decimal", "."), "."))
        except ValueError:
            return None

    def time(self, name, cell):
        timezone = self.column(name).get("timezone")
        pattern = self.column(name).get("format", "%Y-%m-%d %H:%M:%S" + " %z" * bool(timezone))
        time = cell and datetime.strptime(cell, pattern)
        return (
            time.astimezone(ZoneInfo(timezone)).replace(tzinfo=None) if time and timezone else time
        )

    def values(self, name, cell):
        """Return the set of a cell's values, after splits, markers, letter case and merges."""
        column = self.column(name)
        merged = {
            self.folded(name, old): self.folded(name, new)
            for new, olds in column.get("merge", {}).items()
            for old in olds
        }
        pieces = cell.split(column["split"]) if cell and "split" in column else [cell]
        pieces = [self.folded(name, piece) for piece in pieces if self.unmarked(name, piece)]
        return {merged.get(piece, piece) for piece in pieces}

    def with_parts(self, row):
        row = {name: self.unmarked(name, cell) for name, cell in row.items()}
        times = {part: self.time(name, row[name]) for part, (name, _) in self.parts.items()}
        return row | {part: time and self.parts[part][1](time) for part, time in times.items()}

    def selected(self, rows):
        if window := self.settings.get("window"):
            days = [self.time(window["column"], row[window["column"]]) for row in rows]
            newest = max(filter(None, days)).date()
            inside = [day and (newest - day.date()).days < window["days"] for day in days]
            rows = [row for row, is_inside in zip(rows, inside, strict=True) if is_inside]
        if "where" in self.settings:
            rows = [row for row in rows if self.condition(self, row)]
        return [row for row in rows if self.weight(row) != 0]

    def weight(self, row):
        cell = row[self.settings["row_weight"]] if "row_weight" in self.settings else "1"
        return int(cell) if cell and cell.isdigit() else None

    def is_valid(self, row):
        if self.weight(row) is None or ("schema" in self.settings and not self.schema_check(row)):
            return False
        return all(self.meets_contract(name, self.values(name, row[name])) for name in row)

    def meets_contract(self, name, values):
        column = self.column(name)
        if not values:
            return column.get("nullable", True) and name != self.settings.get("group_by")
        if "allowed" in column:
            return values <= {self.folded(name, value) for value in column["allowed"]}
        if column.keys() & NUMERIC_KEYS:
            number = self.number(name, min(values))
            return number is not None and column.get("min", -inf) <= number <= column.get(
                "max", inf
            )
        return True

    def is_mined(self, name):
        unmined = [self.settings.get("group_by"), self.settings.get("row_weight")]
        is_included = name in self.settings.get("include", [name])
        return is_included and name not in [*unmined, *self.settings.get("exclude", ())]

    def is_unlimited(self, name):
        return name in self.parts or name == self.settings.get("items")

    def truth(self, name, value):
        number = self.number(name, value)
        return TRUTH.get(value.lower()) if number is None else number > 0

    def is_one_hot(self, name, values):
        has_settings = self.column(name).keys() - {"rename", "missing"} or self.is_unlimited(name)
        is_truth = all(self.truth(name, value) is not None for value in values)
        return self.settings.get("one_hot") and is_truth and not has_settings

    def transactions(self, rows):
        """Return each group, or each row as often as it weighs, with a set of values a column."""
        sets = [{name: self.values(name, cell) for name, cell in row.items()} for row in rows]
        if key := self.settings.get("group_by"):
            groups = [[row for row in sets if row[key] == {one}] for one in values_of(key, sets)]
            return [{name: values_of(name, group) for name in rows[0]} for group in groups]
        return [
            cells for cells, row in zip(sets, rows, strict=True) for _ in range(self.weight(row))
        ]

    def labelling(self, name, cells):
        """Return a column's labels, cuts, intervals or sets, if it has any."""
        column, values = self.column(name), [value for cell in cells for value in cell]
        if ways := column.keys() & {"labels", "cuts", "intervals", "sets"}:
            return {way: column[way] for way in ways}
        numbers = [self.number(name, value) for value in values]
        has_missing_item = bool(self.settings.get("missing_as_item")) and not all(cells)
        is_over = len(set(values)) + has_missing_item > self.settings["lambda_"]
        gains = is_over and None not in numbers and not self.is_unlimited(name)
        count = column.get("fuzzy", self.settings.get("fuzzy") if gains else None)
        return {"labels": labels_at_quantiles(sorted(numbers), count)} if count else {}

    def plain_table(self, source):
        source = [self.with_parts(row) for row in source]
        selected = self.selected(source)
        valid = [row for row in selected if self.is_valid(row)]
        transactions = self.transactions(valid)
        absent = MISSING if self.settings.get("missing_as_item") else None
        table, columns = {}, {}
        for name in filter(self.is_mined, source[0]):
            cells = [transaction[name] for transaction in transactions]
            if self.is_one_hot(name, set().union(*cells)):
                cells = [{"true" for value in cell if self.truth(name, value)} for cell in cells]
            columns[name] = self.labelling(name, cells)
            if columns[name].keys() & NUMERIC_KEYS:
                cells = [{self.number(name, value) for value in cell} for cell in cells]
            elif "split" in self.column(name):
                columns[name] = {"split": self.column(name)["split"]}
            table[self.output_name(name)] = [sorted(cell) or absent for cell in cells]
        return PlainTable(
            [dict(zip(table, cells, strict=True)) for cells in zip(*table.values(), strict=True)],
            {self.output_name(name): column for name, column in columns.items()},
            [self.output_name(name) for name in columns if self.is_unlimited(name)],
            skipped=len(source) - len(selected),
            quarantined=len(selected) - len(valid),
        )

    def output_name(self, name):
        source, dot, part = name.partition(".")
        return self.column(source).get("rename", source) + dot + part


def values_of(name, rows):
    return set().union(*(row[name] for row in rows))


def labels_at_quantiles(numbers, count):
    """Make labels that peak at evenly spaced quantiles, where no number fills a whole share."""
    assert max(map(numbers.count, numbers)) * (count + 1) <= len(numbers)
    ranks = [ceil(Fraction(len(numbers) * share, count + 1)) for share in range(1, count + 1)]
    points = [-inf, *(numbers[rank - 1] for rank in ranks), inf]
    labels = {}
    for position, name in enumerate(LABELS[count]):
        before, peak, after = points[position : position + 3]
        labels[name] = [
            before,
            -inf if before == -inf else peak,
            inf if after == inf else peak,
            after,
        ]
    return labels
