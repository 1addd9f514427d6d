"""A table and its settings for any choice of features.

Features meet in the same columns: with `units`, `decimal` and `rename`, each labelled column holds
cells such as `$2,250` and has a new name.
"""

import random
from datetime import datetime, timedelta
from math import inf

TABLE_SETTINGS = {
    "where": "kind <> 'egg' AND size > 1.5",
    "window": {"column": "at", "days": 6},
    "group_by": "order",
    "items": "product",
    "row_weight": "n",
    "one_hot": True,
    "missing": ["NA"],
    "fold_case": True,
    "missing_as_item": True,
    "include": None,  # every column but `till`
    "exclude": ["shop"],
    "fuzzy": 3,
    "decimal": ",",
    "schema": None,  # a file with SCHEMA
    "tnorm": "product",
    "weighting": "none",
    "shard_rows": 45,
}
WAYS = {
    "labels": ("age", {"young": [-inf, -inf, 2, 5], "mid": [2, 5, 6, 9], "old": [6, 9, inf, inf]}),
    "cuts": ("gain", [3, 6]),
    "intervals": ("rate", [[4, inf], [-inf, 6], [3, 7]]),
    "sets": ("ward", [["a", "b"], ["c"], {"not": ["a"]}]),
    "fuzzy": ("load", 2),
    "split": ("tags", ";"),
    "parts": ("at", ["daypart", "weekday"]),
}
"""The keys that say how cells become items, each with its column and its value."""
COLUMN_FEATURES = [*WAYS, "format", "timezone", "merge", "missing", "rename", "units", "contracts"]
FEATURES = [*TABLE_SETTINGS, *(f"column {key}" for key in COLUMN_FEATURES)]

AMOUNTS = ("age", "gain", "load", "price", "rate")
DAY_FIRST = "%d/%m/%Y %H:%M"
MERGES = {
    "kind": {"Drink": ["Tea", "rum"]},
    "tags": {"x": ["y"]},
    "product": {"p1": ["P2", "p3"]},
    "order": {"o1": ["o2", "O3"]},
    "at.weekday": {"weekend": ["Saturday", "Sunday"]},
    **{name: {"0": ["none"]} for name in AMOUNTS},
}
CONTRACTS = {
    "kind": {"allowed": ["Tea", "tea", "Drink", "jam", "egg", "rum", "na"]},
    "tags": {"allowed": ["x", "X", "y", "z"]},
    "till": {"nullable": False},
    **{name: {"min": 0, "max": 9.8} for name in AMOUNTS},
}
SCHEMA = "columns:\n  product: {dtype: String, nullable: true, notin: [P0]}\n"


def schema_check(row):
    return row["product"] != "P0"


def condition(reading, row):
    """Say in Python what `where` says."""
    is_met = row["kind"] not in (None, "egg") and reading.number("size", row["size"] or "0") > 1.5
    if "at" in row:
        is_met = is_met and row["at"] and reading.time("at", row["at"]) >= datetime(2024, 3, 2)
    return is_met and row.get("at.daypart") != "night"


def column_names(features):
    wanted_by = {
        "order": {"group_by"},
        "n": {"row_weight"},
        "flag": {"one_hot"},
        "size": {"where", "fuzzy"},
        "shop": {"exclude"},
        "till": {"include", "column contracts"},
        "price": {"decimal", "column units"},
        **{name: {f"column {way}"} for way, (name, _) in WAYS.items()},
        "at": {"window", "column parts", "column format", "column timezone"},
    }
    return ["kind", "product", *(name for name, wanting in wanted_by.items() if wanting & features)]


def make_rows(features, seed, count=100):
    draw, has_contracts = random.Random(seed), "column contracts" in features
    absences = [None, *["NA"] * ("missing" in features), *["?"] * ("column missing" in features)]

    def amount(mood, unit=""):
        number = 1 + 6 * mood + 2.9 * draw.random()
        return unit + (
            f"{number:.3f}".replace(".", ",") if "decimal" in features else f"{number:.2f}"
        )

    def cell(name, mood):
        must_be_there = name in ("order", "n") and not has_contracts
        if draw.random() < 0.04 and not must_be_there:
            return draw.choice(absences)
        if has_contracts and name in ("kind", "tags", "n", *AMOUNTS) and draw.random() < 0.02:
            return "stray"
        if name in AMOUNTS and "column merge" in features and draw.random() < 0.04:
            return "none"
        if name in AMOUNTS:
            return amount(mood, "$" * ("column units" in features))
        time = datetime(2024, 3, 1) + timedelta(minutes=draw.randrange(8 * 24 * 60))
        offset = draw.choice([" +0100", " -0500"]) if "column timezone" in features else ""
        return {
            "kind": draw.choice(
                ["Tea", "tea", "rum"] if mood < 0.5 else ["jam", "jam", "egg", "na"]
            ),
            "product": draw.choice("pP") + str(int(mood * 4 + draw.random() * 2)),
            "order": draw.choice("oO") + str(draw.randrange(30)),
            "n": draw.choice("011235"),
            "flag": draw.choice(["0", "No", "-1", "n"] if mood < 0.4 else ["TRUE", "2", "yes"]),
            "size": amount(mood),
            "shop": draw.choice("ab"),
            "till": draw.choice("12"),
            "tags": ";".join(draw.choices([*"xxXyz", *absences[1:]], k=draw.randint(1, 3))),
            "at": (f"{time:{DAY_FIRST}}" if "column format" in features else str(time)) + offset,
        }[name]

    moods, names = [draw.random() for _ in range(count)], column_names(features)
    rows = [{name: cell(name, mood) for name in names if name != "ward"} for mood in moods]
    for number, row in enumerate(rows if "ward" in names else ()):
        # A column with sets has one value a group. Orders that are merged get the same one.
        digits = (row.get("order") or "")[1:]
        number = int(digits) // 4 if digits.isdigit() else number
        row["ward"] = ["a", "b", "c", absences[-1], "B"][number % 5]
    return rows


def make_settings(features, schema_file):
    """Return the settings, with every column under its name in the source."""
    names = column_names(features)
    parts = ["at.daypart", "at.weekday"] if "column parts" in features else []
    settings = {key: value for key, value in TABLE_SETTINGS.items() if key in features}
    keys_by_feature = {
        **{way: {name: {way: value}} for way, (name, value) in WAYS.items()},
        "format": {"at": {"format": DAY_FIRST + " %z" * ("column timezone" in features)}},
        "timezone": {"at": {"timezone": "Asia/Tokyo"}},
        "merge": {name: {"merge": merge} for name, merge in MERGES.items()},
        "missing": {name: {"missing": ["?"]} for name in names},
        "rename": {name: {"rename": f"new_{name}"} for name in names},
        "contracts": CONTRACTS,
    }
    columns = {"price": {"cuts": [5]}} if "price" in names else {}
    for feature, keys in keys_by_feature.items():
        for name in [*names, *parts] if f"column {feature}" in features else ():
            if name in keys:
                columns[name] = columns.get(name, {}) | keys[name]
    if "where" in features and "at" in names:
        settings["where"] += " AND \"at\" >= '2024-03-02'"
        settings["where"] += " AND \"at.daypart\" <> 'night'" if parts else ""
    if "include" in features:
        settings["include"] = [name for name in names + parts if name not in ("till", "order", "n")]
    if "schema" in features:
        schema_file.write_text(SCHEMA)
        settings["schema"] = schema_file
    if features & {"schema", "column contracts"}:
        settings |= {"on_invalid": "quarantine", "max_invalid": 1}
    return settings | {"columns": columns, "lambda_": 8}
