"""Evaluating a condition's tree with Polars.

Polars never sees the user's SQL. It is given one operator or function at a time, with operands that
have their types already, so nothing runs that is not listed here or in `functions.py`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import and_, or_

import polars as pl
from sqlglot import exp

from fuzzyrules.tasks.shape.where.columns import TypedColumn
from fuzzyrules.tasks.shape.where.functions import CHOICES, FUNCTIONS, OPERATORS
from fuzzyrules.tasks.shape.where.parsing import (
    COMPARISONS,
    NO_NOW,
    ROW_ALONE,
    function_name,
    interval_sql,
    is_string,
    string_sql,
)
from fuzzyrules.tasks.shape.where.text_parser import TextParser
from fuzzyrules.tasks.shape.where.values import (
    DTYPES,
    FAMILY_OF,
    HOW_TO_WRITE,
    Reading,
    Unusable,
    as_exact,
    as_float,
    as_text,
    as_timestamps,
    as_utc_or_local,
    family_of,
    is_instant,
    nanoseconds,
    noun_of,
    number_literal,
    rounded,
    run_sql,
    unified,
)
from fuzzyrules.tasks.table.reader import ShardReader


@dataclass
class Evaluator:
    """Gives a node one value for each row, or a single value if it is constant.

    Every choice of a type is made on one row of NULLs, so it is the same for all shards.
    """

    columns: Mapping[str, TypedColumn]
    reader: ShardReader | None = None
    """None stands for the row of NULLs."""
    reached: pl.Series | None = None
    """The rows that take the present branch of a CASE. The others are read as NULL."""
    cells: dict[tuple[str, Reading], pl.Series] = field(default_factory=dict)
    families: dict[int, Reading] = field(default_factory=dict)
    """By the id of the node."""

    def condition(self, tree: exp.Expr) -> pl.Series:
        families = {self._family(tree), *(c.family for c in self._columns([tree]))}
        if not families & {"truth", "null"}:
            raise Unusable("is no condition; compare it, as in age >= 18")
        return self._as(tree, "truth")

    @property
    def _parser(self) -> TextParser:
        columns = self.columns.values()
        formats = sorted({column.format for column in columns if column.has_local_format})
        return TextParser(formats, lambda: any(c.states_timezone(self.reader) for c in columns))

    @property
    def _on_nulls(self) -> "Evaluator":
        return replace(self, reader=None, reached=None)

    def _family(self, node: exp.Expr) -> Reading:
        if id(node) not in self.families:
            self.families[id(node)] = family_of(self._on_nulls._value(node))
        return self.families[id(node)]

    def _as(self, node: exp.Expr, want: Reading) -> pl.Series:
        """Return a node's value in the wanted family, or refuse."""
        value, family = self._value(node, want), FAMILY_OF.get(want, want)
        if family_of(value) == family:
            return value
        if value.dtype == pl.Null and want == "instant":
            return value.cast(pl.Datetime("us", "UTC"))
        if value.dtype == pl.Null:
            return value.cast(DTYPES[family])
        if value.dtype == pl.Boolean and family == "number":
            return as_exact(value.cast(pl.Int8))
        if value.dtype == pl.String:
            return self._parser.parse(value, want, is_constant=is_string(node.unnest()))
        if family == "text":
            return as_text(value)
        if family == "truth" and value.dtype.is_numeric():
            return as_float(value) != 0
        raise Unusable(f"uses a {noun_of(family_of(value))} as a {noun_of(family)}; {HOW_TO_WRITE}")

    def _value(self, node: exp.Expr, want: Reading | None = None) -> pl.Series:
        """Return a node's value. `want` chooses among the readings of a node that has several."""
        left, right = node.this, node.expression
        match node:
            case exp.Paren():
                return self._value(left, want)
            case exp.Column() if isinstance(left, exp.Identifier) and node.table in ("", "self"):
                return self._column(self.columns[node.name], want)
            case exp.Null():
                return pl.Series([None])
            case exp.Boolean():
                return pl.Series([left])
            case exp.Literal() | exp.ByteString():
                return pl.Series([left]) if is_string(node) else number_literal(left)
            case exp.Interval():
                return run_sql(interval_sql(node)).cast(DTYPES["duration"])
            case exp.And() | exp.Or():
                truths = [self._as(part, "truth") for part in node.flatten(unnest=False)]
                return reduce(and_ if node.key == "and" else or_, truths)
            case exp.BitwiseXor():
                if any(self._family(part) != "truth" for part in (left, right)):
                    raise Unusable("has XOR or ^; write (a) XOR (b) of conditions, or POW(a, b)")
                return self._value(left) ^ self._value(right)
            case exp.Not():
                return ~self._as(left, "truth")
            case exp.Is() if isinstance(right, exp.Null | exp.Boolean):
                value = self._value(left) if right.key == "null" else self._as(left, "truth")
                return value.is_null() if right.key == "null" else value.eq_missing(right.this)
            case _ if type(node) in COMPARISONS:
                return self._compare(left, COMPARISONS[type(node)], right)
            case exp.Between() if not node.args.get("symmetric"):
                low, high = node.args["low"], node.args["high"]
                return self._compare(left, ">=", low) & self._compare(left, "<=", high)
            case exp.In() if node.expressions:
                return self._is_in(left, node.expressions)
            case exp.Add() | exp.Sub() | exp.Mul():
                return self._arithmetic(node, want)
            case exp.Neg():
                return run_sql("-{}", self._as(left, "number"))
            case exp.Mod() | exp.IntDiv():
                return self._quotient(node.key, left, right)
            case _ if type(node) in OPERATORS:
                value = self._apply(*OPERATORS[type(node)], [left, right])
                return ~value if node.args.get("negate") else value
            case exp.Case():
                branches = [(branch.this, branch.args["true"]) for branch in node.args["ifs"]]
                return self._case(node, left, branches, node.args.get("default"), want)
            case exp.Cast():
                return self._cast(left, node.to, node.key == "cast", want)
            case exp.AtTimeZone() if is_string(zone := node.args["zone"]):
                value = as_timestamps(self._as(left, "instant"))
                if is_instant(value):
                    return value.dt.convert_time_zone(zone.name).dt.replace_time_zone(None)
                return as_utc_or_local(value.dt.replace_time_zone(zone.name), want)
            case exp.Extract():
                return self._call("date_part", [exp.Literal.string(left.name), right], want)
            case exp.StrPosition():
                return self._call("strpos", [left, node.args["substr"]], want)
            case exp.Substring():
                start, length = node.args.get("start"), node.args.get("length")
                arguments = [left, start or exp.Literal.number(1), *filter(None, [length])]
                return self._call("substr", arguments, want)
            case exp.Trim():
                side = {"LEADING": "l", "TRAILING": "r"}.get(node.text("position"), "")
                characters = right or exp.Literal.string(" ")
                template = f"{side}trim({{0}}, {{1}})" if side else "ltrim(rtrim({0}, {1}), {1})"
                return self._apply("t", template, [left, characters])
            case exp.Normalize():
                form = node.text("form").upper()
                if form in ("", "NFC", "NFD", "NFKC", "NFKD"):
                    return self._apply("t", f"NORMALIZE({{}}, {form or 'NFC'})", [left])
            case exp.Bracket() if len(node.expressions) == 1:
                return self._apply("ai", "{}[{}]", [left, *node.expressions])
            case exp.Anonymous() if (name := function_name(node)) in CHOICES and node.expressions:
                reading = want or self._reading(node.expressions, name in ("greatest", "least"))
                values = unified([self._as(part, reading) for part in node.expressions])
                return reduce(partial(run_sql, CHOICES[name]), values)
            case exp.Anonymous():
                return self._function(node, want)
        raise Unusable(f"has {node.sql(comments=False)!r}, which is not supported; leave it out")

    def _column(self, column: TypedColumn, want: Reading | None) -> pl.Series:
        if column.family == "null":
            return pl.Series([None])
        stays_text = column.is_declared_text and column.family in ("number", "truth")
        reading = want or ("text" if stays_text else column.family)
        if reading != "text" and FAMILY_OF.get(reading, reading) != column.family:
            if column.family == "text":
                raise column.stray_cell_error(reading)
            reading = column.family
        if self.reader is None:
            return pl.Series([None], dtype=column.dtype(reading))
        if (column.name, reading) not in self.cells:
            self.cells[column.name, reading] = column.read(self.reader, reading)
        cells = self.cells[column.name, reading]
        if self.reached is None:
            return cells
        return run_sql("CASE WHEN {} THEN {} END", self.reached, cells)

    # Choosing one type for several operands

    def _columns(self, nodes: Sequence[exp.Expr]) -> list[TypedColumn]:
        return [self.columns[leaf.name] for leaf in _leaves(nodes) if leaf.key == "column"]

    def _reading(self, nodes: Sequence[exp.Expr], is_ordered: bool) -> Reading:
        """Choose how to read operands that are compared, or that stand in for each other."""
        leaves, columns = list(_leaves(nodes)), self._columns(nodes)
        strings = [leaf.name for leaf in leaves if is_string(leaf)]
        families = [(leaf, self._family(leaf)) for leaf in leaves if not is_string(leaf)]
        present: list[Reading] = ["null", *(family for _, family in families)]
        family = min(present, key=list(DTYPES).index)
        if family in ("text", "null"):
            if is_ordered:
                _refuse_order_of_text(columns)
            return "text"
        if all(leaf.key == "column" or kind in ("text", "null") for leaf, kind in families):
            if is_ordered and family == "number" and strings:
                raise Unusable(f"orders a number and the text {strings[0]!r}; {HOW_TO_WRITE}")
            if not is_ordered and self._compares_as_text(family, columns, strings):
                return "text"
        if family == "number" and any(column.has_text for column in columns):
            numbers = [leaf.to_py() for leaf in leaves if leaf.is_int]
            if any(2**53 <= abs(number) < 10**29 for number in numbers):
                return "exact"  # floats cannot tell such numbers apart
        return family

    def _compares_as_text(
        self, family: Reading, columns: list[TypedColumn], strings: list[str]
    ) -> bool:
        """Whether to test for equality as written, as for a code such as '01234'."""
        if any(column.family not in (family, "null", "truth", "number") for column in columns):
            return True
        if family == "number" and strings and any(column.has_text for column in columns):
            return True
        is_declared_text = any(column.is_declared_text for column in columns)
        words = [text for text in strings if is_declared_text or not any(map(str.isdigit, text))]
        parsed = (self._parser.parse(pl.Series([word]), family, strict=False) for word in words)
        return any(value.has_nulls() for value in parsed)

    def _operands(self, nodes: Sequence[exp.Expr], is_ordered: bool) -> list[pl.Series]:
        reading = self._reading(nodes, is_ordered)
        if reading == "date":
            reading = self._dates_or_instants(nodes)
        values = [self._as(node, reading) for node in nodes]
        if reading == "text" and not is_ordered:
            self._refuse_other_spellings(nodes)
        typed = [value for node, value in zip(nodes, values, strict=True) if not is_string(node)]
        if {value.dtype for value in typed} == {pl.Date()} and any(
            value.dtype != pl.Date for value in values
        ):  # databases disagree on whether the time of day is dropped
            raise Unusable(
                "compares dates with a time of day; leave it out, or write TIMESTAMP before it"
            )
        if any(getattr(value.dtype, "time_unit", "") == "ns" for value in values):
            return [nanoseconds(value) for value in values]
        return unified(values)

    def _refuse_other_spellings(self, nodes: Sequence[exp.Expr]) -> None:
        """Refuse a quoted '0.10' if a cell holds 0.1, as it is unclear whether they match."""
        strings = pl.Series(
            [leaf.name for leaf in _leaves(nodes) if is_string(leaf)], dtype=pl.String
        )
        for column in self._columns(nodes):
            if column.family == "number" and column.scale is None and not column.is_declared_text:
                text, numbers = self._column(column, "text"), self._column(column, "number")
                is_equal = numbers.is_in(strings.cast(float, strict=False).implode())
                if len(others := text.filter(is_equal & ~text.is_in(strings.implode()))):
                    raise Unusable(
                        f"quotes a number that {column.name!r} also spells {others.min()!r}; write "
                        "it bare to compare numbers, or use LIKE to compare text"
                    )

    def _dates_or_instants(self, nodes: Sequence[exp.Expr]) -> Reading:
        are_instants = all(is_instant(self._on_nulls._as(node, "instant")) for node in nodes)
        return "instant" if are_instants else "date"

    # Operators

    def _compare(self, left: exp.Expr, operator: str, right: exp.Expr) -> pl.Series:
        match function_name(right), right.expressions:
            case "any" | "all" as name, [exp.Array(expressions=[_, *_] as choices)]:
                truths = (self._compare(left, operator, choice) for choice in choices)
                return reduce(or_ if name == "any" else and_, truths)
        is_ordered = operator in ("<", "<=", ">", ">=")
        return run_sql(f"{{}} {operator} {{}}", *self._operands([left, right], is_ordered))

    def _is_in(self, left: exp.Expr, choices: Sequence[exp.Expr]) -> pl.Series:
        value, *others = self._operands([left, *choices], is_ordered=False)
        if any(len(other) > 1 for other in others):
            return reduce(or_, (value == other for other in others))
        constants = pl.concat([other.alias("") for other in others])
        is_in = value.is_in(constants.implode())
        return is_in | pl.Series([None], dtype=pl.Boolean) if constants.has_nulls() else is_in

    def _arithmetic(self, node: exp.Expr, want: Reading | None) -> pl.Series:
        sign, nodes = {"add": "+", "sub": "-", "mul": "*"}[node.key], [node.this, node.expression]
        families = [
            "duration" if part.unnest().key == "interval" else self._family(part) for part in nodes
        ]
        if sign == "+" and families[1] == "date":
            nodes, families = nodes[::-1], families[::-1]
        left, right = nodes
        reading: Reading = "instant" if want == "instant" else "date"
        match families:
            case ["date", "date" | "text"] | ["text", "date"] if sign == "-":
                dates = [self._as(part, self._dates_or_instants(nodes)) for part in nodes]
                difference = run_sql("{} - {}", *unified(dates))
                are_days = all(value.dtype == pl.Date for value in dates) and want != "duration"
                return as_exact(difference.dt.total_days()) if are_days else difference
            case ["date", "duration"] if isinstance(interval := right.unnest(), exp.Interval):
                start = as_timestamps(self._as(left, reading))  # a month has no fixed duration
                return run_sql(f"{{}} {sign} {interval_sql(interval)}", start)
            case ["date", "duration"]:
                start = as_timestamps(self._as(left, reading))
                return run_sql(f"{{}} {sign} {{}}", start, self._value(right))
            case ["date", _] if sign != "*":
                days = pl.select(pl.duration(days=pl.lit(self._argument("i", right)))).to_series()
                return run_sql(f"{{}} {sign} {{}}", self._as(left, reading), days)
            case ["duration", "duration"] | ["clock", "clock"]:
                return run_sql(f"{{}} {sign} {{}}", self._value(left), self._value(right))
            case ["duration", _] | [_, "duration"] if sign == "*":
                duration, factor = nodes if families[0] == "duration" else nodes[::-1]
                microseconds = as_exact(self._value(duration).dt.total_microseconds())
                product = run_sql("{} * {}", *unified([microseconds, self._as(factor, "number")]))
                return product.cast(pl.Int64).cast(pl.Duration("us"))
        numbers = [self._as(part, "number") for part in nodes]
        if any(number.dtype.is_float() for number in numbers):
            numbers = [as_float(number) for number in numbers]
        return run_sql(f"{{}} {sign} {{}}", *numbers)

    def _quotient(self, name: str, left: exp.Expr, right: exp.Expr) -> pl.Series:
        numbers = unified([self._as(left, "number"), self._as(right, "number")])
        if name == "intdiv" and numbers[0].dtype != DTYPES["number"]:
            raise Unusable("uses // on numbers that may have fractions; write TRUNC(a / b)")
        divisor = "{}" if numbers[0].dtype.is_float() else "NULLIF({}, 0)"
        return run_sql(f"{'MOD' if name == 'mod' else 'DIV'}({{}}, {divisor})", *numbers)

    def _case(
        self,
        node: exp.Expr,
        subject: exp.Expr | None,
        branches: list[tuple[exp.Expr, exp.Expr]],
        default: exp.Expr | None,
        want: Reading | None,
    ) -> pl.Series:
        reading = want or self._reading([node], is_ordered=False)
        rest, taken, values = self, [], []
        for test, result in branches:
            holds = rest._compare(subject, "=", test) if subject else rest._as(test, "truth")
            holds, reached = holds.fill_null(False), True if rest.reached is None else rest.reached
            taken.append(holds)
            values.append(replace(self, reached=holds & reached)._as(result, reading))
            rest = replace(self, reached=~holds & reached)
        *values, chosen = unified([*values, rest._as(default or exp.Null(), reading)])
        for holds, value in zip(taken[::-1], values[::-1], strict=True):
            chosen = run_sql("CASE WHEN {} THEN {} ELSE {} END", holds, value, chosen)
        return chosen

    # Functions and casts

    def _function(self, node: exp.Expr, want: Reading | None) -> pl.Series:
        match function_name(node), node.expressions:
            case "if", [test, result, default]:
                return self._case(node, None, [(test, result)], default, want)
            case "nullif", [value, other]:
                is_equal = self._compare(value, "=", other)
                return run_sql("IF({}, NULL, {})", is_equal, self._value(value, want))
            case "mod" | "div" as name, [left, right]:
                return self._quotient(name, left, right)
            case "round", [value, *places] if len(places) < 2 and all(n.is_int for n in places):
                return rounded(self._as(value, "number"), places[0].to_py() if places else 0)
            case "log", [_, _]:  # Polars takes the base last, and databases take it first
                raise Unusable("has LOG, whose base may be either argument; write LN(x) / LN(base)")
            case "date" | "time" | "timestamp" | "datetime" as name, [value]:
                return self._cast(value, exp.DataType.build(name), True, want)
        return self._call(function_name(node), node.expressions, want)

    def _call(self, name: str, nodes: Sequence[exp.Expr], want: Reading | None) -> pl.Series:
        if name in ("now", "today"):
            raise Unusable(NO_NOW)
        if name not in FUNCTIONS:
            raise Unusable(
                f"{ROW_ALONE} {name.upper()}, which is no known function of one row's cells "
                "(--window keeps the newest rows)"
            )
        signature, part = FUNCTIONS[name], nodes[0].name.lower().rstrip("s") if nodes else ""
        if signature == "td" and (
            part == "epoch" or ("diff" in name and part.endswith(("hour", "minute", "second")))
        ):
            signature = "tu" if self._dates_or_instants(nodes[1:]) == "instant" else signature
        elif name[:6] == "substr" and any((self._argument("i", n) < 0).any() for n in nodes[1:2]):
            raise Unusable("has a SUBSTR that starts before the text; write RIGHT(text, length)")
        value = self._apply(signature, f"{name}({', '.join(['{}'] * len(nodes))})", nodes)
        if name == "date_part" and part in ("millisecond", "microsecond"):
            return value.floor()
        return as_utc_or_local(value, want) if is_instant(value) else value

    def _apply(self, signature: str, template: str, nodes: Sequence[exp.Expr]) -> pl.Series:
        arguments: list[pl.Series | str] = []
        for letter, node in zip(signature.ljust(len(nodes), signature[-1]), nodes, strict=False):
            # Polars takes some arguments, such as a format, only as literals.
            if letter in "tpa" and is_string(node):
                arguments.append(string_sql(node.name))
            elif letter == "i" and node.is_int:
                arguments.append(str(node.to_py()))
            else:
                arguments.append(self._argument(letter, node))
        return run_sql(template, *arguments)

    def _argument(self, letter: str, node: exp.Expr) -> pl.Series:
        match letter:
            case "t" | "n":
                return self._as(node, "text" if letter == "t" else "number")
            case "f":
                return as_float(self._as(node, "number"))
            case "i":
                numbers = self._as(node, "number")
                if (as_float(numbers) % 1 != 0).any():
                    raise Unusable("has a fraction where a whole number is needed; ROUND it")
                return numbers.cast(pl.Int64)
            case "d" | "u" if self._family(node) != "clock":
                return as_timestamps(self._as(node, "date" if letter == "d" else "instant"))
            case "p":  # a code keeps its leading zeros
                is_text = any(c.scale == 0 or c.is_declared_text for c in self._columns([node]))
                return as_text(self._value(node, "text" if is_text else None))
        value = self._value(node)
        return value.cast(pl.Int64) if value.dtype == DTYPES["number"] else value

    def _cast(
        self, source: exp.Expr, to: exp.DataType, strict: bool, want: Reading | None
    ) -> pl.Series:
        types = exp.DataType
        name = {"INT128": "HUGEINT", "UINT": "UINTEGER", "FLOAT": "REAL"}.get(to.sql(), to.sql())
        if to.is_type(*types.TEXT_TYPES):
            return self._argument("p", source)
        if to.is_type("boolean"):
            return self._cast_source(source, "truth", strict)
        if to.is_type(*types.NUMERIC_TYPES):
            is_exact = self._family(source) == "text" and not to.is_type("float", "double")
            numbers = self._cast_source(source, "exact" if is_exact else "number", strict)
            if to.is_type(*types.INTEGER_TYPES):  # a float's half goes to the even neighbour
                numbers = numbers.round() if numbers.dtype.is_float() else rounded(numbers, 0)
            elif to.is_type("decimal") and to.expressions:
                numbers = rounded(numbers, int(["0", *(n.name for n in to.expressions[1:])][-1]))
            else:
                numbers = numbers if to.is_type("decimal") else as_float(numbers)
            return run_sql(f"{'' if strict else 'TRY_'}CAST({{}} AS {name})", numbers)
        if to.is_type("time"):
            is_date = self._family(source) == "date"
            times = self._cast_source(source, "date" if is_date else "clock", strict)
            return as_timestamps(times).dt.time() if is_date else times
        if to.is_type("timestamptz") and want in ("instant", None):
            return as_timestamps(self._cast_source(source, "instant", strict))
        if to.is_type(*types.TEMPORAL_TYPES):
            dates = self._cast_source(source, "date", strict)
            return dates.cast(pl.Date) if to.is_type("date") else as_timestamps(dates)
        if to.is_type("interval"):
            return self._cast_source(source, "duration", strict)
        raise Unusable(f"casts to {name}, which is not supported; leave the cast out")

    def _cast_source(self, node: exp.Expr, want: Reading, strict: bool) -> pl.Series:
        """Do as `_as`, but also parse a column of which only some cells are of the family."""
        families = {column.family for column in self._columns([node])}
        if self._family(node) == "text" and families != {FAMILY_OF.get(want, want)}:
            return self._parser.parse(
                self._as(node, "text"), want, strict, is_constant=is_string(node)
            )
        return self._as(node, want)


def _refuse_order_of_text(columns: list[TypedColumn]) -> None:
    """Refuse to order as text the numbers or dates that are text only because of a stray cell."""
    numeric = [column for column in columns if column.resembles == "number"]
    for column in columns:
        if column.resembles == "date" or (column in numeric and len(numeric) > 1):
            raise column.stray_cell_error(column.resembles)


def _leaves(nodes: Sequence[exp.Expr]) -> Iterator[exp.Expr]:
    """Yield the nodes whose values these may take, as a COALESCE takes one of its arguments'."""
    for node in nodes:
        if isinstance(node, exp.Paren):
            yield from _leaves([node.this])
        elif isinstance(node, exp.Case):
            results = [branch.args["true"] for branch in node.args["ifs"]]
            yield from _leaves([*results, *filter(None, [node.args.get("default")])])
        elif (name := function_name(node)) in (*CHOICES, "if", "nullif"):
            chosen = {"if": slice(1, None), "nullif": slice(1)}.get(name, slice(None))
            yield from _leaves(node.expressions[chosen])
        else:
            yield node
