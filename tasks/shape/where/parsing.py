"""Parsing a condition in Polars' dialect of SQL into sqlglot's tree."""

from functools import lru_cache
from itertools import pairwise
from typing import ClassVar

import sqlglot
from sqlglot import exp
from sqlglot.tokenizer_core import Token, TokenType
from sqlglot.tokens import Tokenizer

from fuzzyrules.tasks.shape.where.values import Unusable

_CURRENT_TIME = {"current_date", "current_time", "current_timestamp", "localtime", "localtimestamp"}
_KEYWORDS = {"AND", "OR", "XOR", "NOT", "IN", "IS", "BETWEEN", "LIKE", "ILIKE", "RLIKE", "REGEXP",
          "CASE", "WHEN", "THEN", "ELSE", "END", "NULL", "TRUE", "FALSE", "AS", "FROM", "FOR",
          "DISTINCT", "INTERVAL", "ESCAPE"}  # fmt: skip
_SPECIAL_SYNTAX = {"CAST", "TRY_CAST", "EXTRACT", "POSITION", "SUBSTRING", "TRIM", "NORMALIZE"}
_QUOTED = {TokenType.STRING, TokenType.BYTE_STRING, TokenType.IDENTIFIER}
_BEFORE_A_TEST = {None, TokenType.AND, TokenType.OR, TokenType.NOT, TokenType.L_PAREN}
_AFTER_A_COLUMN = {
    TokenType[name]
    for name in ("EQ", "NEQ", "LT", "LTE", "GT", "GTE", "IS", "IN", "BETWEEN", "LIKE")
}
_USER_PARENTHESIS = "as written"
"""The comment that tells the user's parentheses from those that sqlglot adds."""
COMPARISONS: dict[type[exp.Expr], str] = {
    exp.EQ: "=", exp.NEQ: "<>", exp.NullSafeEQ: "IS NOT DISTINCT FROM",
    exp.NullSafeNEQ: "IS DISTINCT FROM", exp.LT: "<", exp.LTE: "<=", exp.GT: ">", exp.GTE: ">=",
}  # fmt: skip
_QUOTING_ADVICE = (
    "put 'single quotes' round text, and \"double quotes\" round a column's name that has a space "
    "or is a word of SQL"
)
NO_NOW = "depends on when it runs; write the date, or keep the newest days with --window"
ROW_ALONE = "cannot be used, as --where judges each row alone; leave out"


class _Tokenizer(Tokenizer):
    """The tokens of Polars' SQL. Any word that a condition has no use for is a column's name."""

    IDENTIFIERS: ClassVar = ['"', "`"]
    BYTE_STRINGS: ClassVar = [("e'", "'"), ("E'", "'")]
    BYTE_STRING_ESCAPES: ClassVar = ["'", "\\"]
    KEYWORDS: ClassVar = {
        word: token
        for word, token in Tokenizer.KEYWORDS.items()
        if word in _KEYWORDS or token in sqlglot.Parser.TYPE_TOKENS or not word[0].isalpha()
    } | {
        "~": TokenType.RLIKE, "^@": TokenType.CARET_AT, "//": TokenType.DIV,
        "XOR": TokenType.CARET,
        "<=>": TokenType.NULLSAFE_EQ, "INT8": TokenType.BIGINT, "FLOAT": TokenType.DOUBLE,
        "UTINYINT": TokenType.UTINYINT, "USMALLINT": TokenType.USMALLINT,
        "UINTEGER": TokenType.UINT, "UBIGINT": TokenType.UBIGINT,
    }  # fmt: skip


@lru_cache(maxsize=8)
def parse(condition: str) -> exp.Expr:
    """Return the tree, in which each call is an `exp.Anonymous` with its arguments as written."""
    try:
        tokens = _Tokenizer().tokenize(condition)
        types = [None, *(token.token_type for token in tokens), None]
        for before, token, after in zip(types, tokens, types[2:], strict=False):
            _retag(before, token, after)
        trees = sqlglot.Parser().parse_into(exp.Condition, tokens, condition)
    except sqlglot.errors.SqlglotError as error:
        near = next((f" near {at['highlight']!r}" for at in getattr(error, "errors", ())), "")
        raise Unusable(f"is not valid SQL{near}; {_QUOTING_ADVICE}") from None
    if len(trees) != 1 or trees[0] is None:
        raise Unusable("is not one condition; join several with AND")
    root = exp.Paren(this=trees[0])
    compares_with_not = any(
        before in (TokenType.EQ, TokenType.NEQ) and after == TokenType.NOT
        for before, after in pairwise(types)
    )
    for comparison in list(root.find_all(*COMPARISONS)):
        if (
            _fix_precedence_of_is(comparison) and compares_with_not
        ):  # its tree is that of `= a IS NOT`
            raise Unusable("has both = NOT and IS; put parentheses round the NOT and its operand")
    return root


def _retag(before: TokenType | None, token: Token, after: TokenType | None) -> None:
    """Distinguish the names of columns and functions from SQL's keywords."""
    word = token.text.upper()
    token.comments = [_USER_PARENTHESIS] if token.token_type == TokenType.L_PAREN else []
    if token.token_type in _QUOTED or not word.isidentifier() or word in ("NULL", "TRUE", "FALSE"):
        return
    if word.lower() in _CURRENT_TIME:
        raise Unusable(NO_NOW)
    if before in _BEFORE_A_TEST and after in _AFTER_A_COLUMN:  # as in `when > 9` or `range < 9`
        token.token_type = TokenType.IDENTIFIER
    elif word in ("SELECT", "OVER"):
        raise Unusable(f"{ROW_ALONE} SELECT and OVER")
    elif after == TokenType.L_PAREN and word not in _KEYWORDS | _SPECIAL_SYNTAX:
        is_type = before in (TokenType.ALIAS, TokenType.DCOLON)
        if not is_type:  # sqlglot would reorder or rewrite the arguments of a name that it knows
            token.token_type, token.text = TokenType.VAR, f"{word.lower()}()"


def _fix_precedence_of_is(comparison: exp.Expr) -> bool:
    """SQL reads `a > b IS NULL` as `(a > b) IS NULL`, and sqlglot as `a > (b IS NULL)`."""
    outer = comparison.expression
    if not isinstance(outer, exp.Paren) or outer.comments:
        return False
    test = outer.this.this if isinstance(outer.this, exp.Not) else outer.this
    if is_misread := isinstance(test, exp.Is | exp.NullSafeEQ | exp.NullSafeNEQ):
        comparison.replace(outer)
        comparison.set("expression", test.this)
        test.set("this", comparison)
    return is_misread


def column_names(tree: exp.Expr) -> list[str]:
    return sorted({column.name for column in tree.find_all(exp.Column)})


def function_name(node: exp.Expr) -> str:
    """Return the name of the function that a node calls, or "" if it is no call."""
    return node.name.removesuffix("()") if isinstance(node, exp.Anonymous) else ""


def is_string(node: exp.Expr) -> bool:
    return node.is_string or isinstance(node, exp.ByteString)


def string_sql(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def interval_sql(node: exp.Interval) -> str:
    if not isinstance(node.this, exp.Literal) or "{" in node.name or "}" in node.name:
        raise Unusable("has an INTERVAL of no fixed length; multiply, as in n * INTERVAL '1 day'")
    return "INTERVAL " + string_sql(f"{node.name} {node.text('unit')}".strip().lower())
