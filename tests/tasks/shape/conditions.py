"""A seeded table with a column of each type, and seeded conditions on it."""

import random
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import polars as pl

import fuzzyrules
from fuzzyrules.schemas.job import Job
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.shape.where.condition import parse_where
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.table.facts import TableFacts

ZONE = "America/New_York"
DAYS = [date(2023, 12, 31), date(2024, 1, 2), date(2024, 2, 29), date(2024, 3, 10)]
STAMPS = [
    datetime(2024, 1, 2), datetime(2024, 1, 2, 12), datetime(2024, 1, 2, 12, 0, 0, 500_000),
    datetime(2024, 1, 2, 16, 59, 59, 999_999), datetime(2024, 2, 29, 23, 30),
    datetime(2024, 7, 1, 6),
]  # fmt: skip
VALUES = {
    "i": (pl.Int64, [-7, -1, 0, 2, 9, 10, 100]),
    "small": (pl.Int8, [-128, -3, 1, 2, 127]),
    "u": (pl.UInt8, [0, 1, 9, 200, 255]),
    "big": (pl.Int64, [2, 4_000_000_000, 2**53, 2**53 + 1]),
    "f": (pl.Float64, [-2.5, 0.0, 0.1, 0.3, 1.5, 2.5, 9.0, 10.25]),
    "single": (pl.Float32, [-0.5, 0.25, 1.5, 9.0]),
    "m": (pl.Decimal(10, 2), [Decimal(text) for text in ("0.10", "0.30", "2.50", "-1.25", "9.00")]),
    "s": (pl.String, ["tea", "Tea", "jam", "a%b", "it's", "été", "7"]),
    "zip": (pl.String, ["01234", "1234", "00501", "99950"]),
    "b": (pl.Boolean, [True, False]),
    "d": (pl.Date, DAYS),
    "e": (pl.Date, DAYS),
    "ts": (pl.Datetime("us"), STAMPS),
    "ms": (pl.Datetime("ms"), STAMPS[:3]),
    "ns": (pl.Datetime("ns"), STAMPS),
    "z": (pl.Datetime("us"), STAMPS),
    "t": (pl.Time, [time(0), time(9, 10), time(9, 10, 0, 250_000), time(23, 59, 59)]),
    "wait": (pl.Duration("us"), [timedelta(minutes=m) for m in (-30, 5, 90, 60 * 25, 60 * 100)]),
}

# Each <name> is replaced by one of that name's choices.
GRAMMAR = {
    "condition": [
        *["<test>"] * 6, "NOT <test>", "<test> AND <test>", "<test> OR <test> AND <test>",
        "NOT (<test> OR <test>)", "(<test>) IS NOT TRUE", "/* it's */ <test> -- select",
    ],
    "test": [
        *["<number> <op> <number>", "<number> <op> <numeral>"] * 3,
        "<number> <op> <numeral> IS <not>NULL",
        "<number> <not>BETWEEN <numeral> AND <number>", "<number> <not>IN (<numeral>, <numeral>)",
        "<number> <not>IN (<numeral>, NULL)", "<number> IN (<number>, 2)", "<number> IS <not>NULL",
        "big <op> 9007199254740993", "big * big > 100", "i = '10'",
        *["<text> <op> <string>"] * 2, "<text> <op> <text>", "<text> <not>IN (<string>, <string>)",
        "<text> <not>LIKE <pattern>", "<text> <not>ILIKE <pattern>", "starts_with(<text>, 't')",
        "zip <equal> '01234'", "coalesce(zip, '') <equal> '01234'", "zip LIKE '0%'",
        "b", "b <equal> true", "b <equal> 'false'", "b IS <not>FALSE", "b = 1", "coalesce(b, true)",
        *["<day> <op> <date>", "<stamp> <op> <moment>"] * 2,
        "<day> <op> <day>", "<stamp> <op> <day>",
        "<stamp> <op> <stamp>", "<day> <not>IN (<date>, <date>)", "<day> <op> <moment>",
        "<stamp> BETWEEN <date> AND <moment>",
        "z <op> <moment>", "z <op> <instant>", "z <op> <instant>", "z <op> ts",
        "z BETWEEN <date> AND <instant>", "z IN (<instant>, <instant>)",
        "t <op> <clock>", "CAST(ts AS TIME) <op> <clock>", "ts - d <op> <interval>",
        "wait <op> <interval>", "wait <op> '25:00:00'",
    ],
    "number": [
        *["i", "small", "u", "f", "m", "big"] * 4, "single", "<whole> <sign> <whole>", "-small",
        "<whole> <sign> <numeral>", "m <sign> <numeral>", "m * 3", "f <sign> <numeral>",
        "f <sign> m", "<whole> / <divisor>", "m / <divisor>", "f / i",
        "<whole> // <divisor>", "<whole> % <divisor>",
        "f % 2", "m % 2", "abs(<number>)", "round(f)", "round(m, 1)", "floor(f)", "ceil(m)",
        "pow(small, 2)", "CAST(f AS INTEGER)", "m::BIGINT", "CAST(m AS DECIMAL(6, 1))",
        "CAST(i AS DOUBLE)", "TRY_CAST(s AS INTEGER)", "CAST(zip AS INTEGER)", "length(<text>)",
        "coalesce(i, <numeral>)", "greatest(i, f)", "least(m, u)", "nullif(i, 2)", "d - e",
        "CASE WHEN b THEN i ELSE m END", "CASE s WHEN '7' THEN CAST(s AS INTEGER) ELSE 0 END",
        "month(<day>)", "extract(hour FROM <stamp>)", "date_part('hour', z)", "strpos(s, 'a')",
    ],
    "text": [
        *["s"] * 6, "lower(s)", "upper(s)", "coalesce(s, 'jam')", "left(zip, 2)", "substr(s, 2, 2)",
        "s || zip", "concat(s, i)", "CAST(i AS VARCHAR)", "CAST(d AS VARCHAR)", "trim(s, 't')",
        "replace(s, 'e', 'a')", "strftime(ts, '%Y')",
    ],
    "day": ["d", "d", "e", "d + 2", "CAST(ts AS DATE)", "z::DATE", "coalesce(d, e)"],
    "stamp": [
        "ts", "ts", "ms", "ns", "ts + <interval>", "d + <interval>", "d - INTERVAL 1 MONTH",
        "date_trunc('month', ts)", "coalesce(ts, '2024-01-02')",
    ],
    "whole": ["i", "small", "u", "big"],
    "numeral": ["0", "2", "-1", "9", "10", "0.1", "0.3", "2.5", "-1.25", "0.101", "1e1", "300"],
    "divisor": ["2", "3", "-4"],
    "string": ["'tea'", "'Tea'", "'jam'", "''", "'it''s'", "'01'", "'7'", "'2024'", "'2024-01-02'"],
    "pattern": ["'t%'", "'_ea'", "'%a%'", "'%''%'", "'ÉT_'", "'a.b'", "'2024-01%'"],
    "date": [
        "'2024-01-02'", "'2024-1-2'", "'2024/02/29'", "DATE '2024-01-02'", "'2024-01-02 00:00:00'",
    ],
    "moment": [
        "<date>", "'2024-01-02 12:00:00'", "'2024-01-02T12:00:00.5'", "'2024-01-02 12:00'",
        "'2024-01-02 12:00:00.4999'", "TIMESTAMP '2024-01-02 16:59:59.999999'",
    ],
    "instant": [
        "'2024-01-02 12:00:00Z'", "'2024-01-02 17:00:00+00:00'", "'2024-01-02 12:00:00-05:00'",
        "'2024-07-01T15:30:00+05:30'", "TIMESTAMPTZ '2024-01-02 18:00:00.5+01'",
    ],
    "clock": ["'09:10:00'", "'9:10'", "'09:10:00.25'", "TIME '12:00:00'"],
    "interval": ["INTERVAL '1 day'", "INTERVAL 12 HOUR", "INTERVAL '90 minutes'"],
    "op": ["=", "<>", "!=", "<", "<=", ">", ">=", "IS DISTINCT FROM"],
    "equal": ["=", "<>", "IS NOT DISTINCT FROM"],
    "sign": ["+", "-", "*"],
    "not": ["", "NOT "],
}  # fmt: skip


def seeded_table(rows=120):
    choose = random.Random(1).choice
    table = pl.DataFrame(
        pl.Series(name, [choose([*values, None]) for _ in range(rows)], dtype)
        for name, (dtype, values) in VALUES.items()
    )
    return table.with_columns(pl.col("z").dt.replace_time_zone(ZONE)).with_row_index("id")


def seeded_conditions(count, seed):
    choose = random.Random(seed).choice

    def expand(text):
        while name := next((name for name in GRAMMAR if f"<{name}>" in text), None):
            text = text.replace(f"<{name}>", choose(GRAMMAR[name]), 1)
        return text

    return [expand("<condition>") for _ in range(count)]


class StoredTable:
    """A source that is stored once, to try many conditions on. Its column `id` numbers the rows."""

    def __init__(self, source, store, **settings):
        fuzzyrules.mine(source, store=store, max_level=1, beta=1, lambda_=1000, **settings)
        self.run = StoredRun.open(store)
        session = Session(Job(source, self.run.settings, ""), self.run.store)
        self.facts = TableFacts(session, self.run.table, [])

    def where(self, condition):
        return parse_where(self.run.settings.updated({"where": condition}), self.facts)

    def rows(self, condition):
        where = self.where(condition)
        kept = (reader.texts("id").filter(where.holds(reader)) for reader in self.facts.readers())
        return sorted(int(number) for numbers in kept for number in numbers)
