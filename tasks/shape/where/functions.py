"""The functions and operators that a condition may use, with the types of their arguments.

A signature has a letter for each argument, and its last letter repeats: t is text, i an integer,
n a number, f a float, d a local date, u a date in UTC, p any value as text, and a any value.
"""

from sqlglot import exp

_SIGNATURES = {
    "t": "lower upper initcap reverse length char_length character_length bit_length octet_length "
    "trim ltrim rtrim replace starts_with ends_with strpos regexp_like regexp_matches "
    "regexp_replace string_to_array strptime try_strptime to_date date time timestamp datetime",
    "ti": "left right repeat substr substring",
    "tit": "lpad rpad",
    "tti": "split_part regexp_extract regexp_substr",
    "p": "concat concat_ws",
    "i": "chr make_date bit_and bitand bit_or bitor bit_xor bitxor xor bit_not bitnot bit_count "
    "bitcount",
    "ni": "abs sign ceil ceiling floor trunc truncate",
    "f": "pi pow power sqrt cbrt exp ln log2 log10 log1p erf erfc degrees radians sin cos tan cot "
    "asin acos atan atan2 sind cosd tand cotd asind acosd atand atan2d",
    "dt": "strftime year quarter month week day dayofmonth dayofweek dayofyear hour minute second",
    "td": "date_part date_trunc date_diff datediff",
    "a": "format printf to_char to_timestamp typeof cardinality "
    "array_length array_contains array_get array_reverse array_unique array_to_string array_lower "
    "array_upper",
}
FUNCTIONS = {name: letters for letters, names in _SIGNATURES.items() for name in names.split()}
CHOICES = {
    "coalesce": "COALESCE({}, {})",
    "ifnull": "COALESCE({}, {})",
    "greatest": "IF({0} IS NULL OR {1} > {0}, {1}, {0})",
    "least": "IF({0} IS NULL OR {1} < {0}, {1}, {0})",
}
"""The functions that return one of their arguments, each as SQL that chooses between two."""
OPERATORS: dict[type[exp.Expr], tuple[str, str]] = {
    exp.Div: ("f", "{} / {}"), exp.DPipe: ("p", "{} || {}"),
    exp.Like: ("t", "{} LIKE {}"), exp.ILike: ("t", "{} ILIKE {}"),
    exp.RegexpLike: ("t", "{} ~ {}"), exp.RegexpILike: ("t", "{} ~* {}"),
    exp.StartsWith: ("t", "STARTS_WITH({}, {})"),
    exp.BitwiseAnd: ("i", "{} & {}"), exp.BitwiseOr: ("i", "{} | {}"),
}  # fmt: skip
