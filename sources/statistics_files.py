"""The files of Stata, SPSS and SAS, which are refused with a command that converts them."""

import json
import re
import shlex
from functools import partial
from pathlib import Path

from fuzzyrules.schemas.errors import InputError

_literal = partial(json.dumps, ensure_ascii=False)
# For each format its first bytes, the packages that read it, and the call that does.
_FORMATS = {
    "a Stata file": (rb"<stata_dta>|[f-s][\0-\2]\x01\0", "pandas", "pandas.read_stata({})"),
    "an SPSS file": (rb"\$FL[23]@\(#\)", "pandas pyreadstat", "pandas.read_spss({})"),
    "an SPSS portable file": (
        rb"[^\r\n,]{40,120}ASCII SPSS PORT FILE",
        "pandas pyreadstat",
        "pyreadstat.read_por({}, apply_value_formats=True)[0]",
    ),
    "a SAS file": (
        rb"\0{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf",
        "pandas pyreadstat",
        "pyreadstat.read_sas7bdat({})[0]",
    ),
    "a SAS transport file": (
        rb"HEADER RECORD\*{7}LIB",
        "pandas pyreadstat",
        "pyreadstat.read_xport({})[0]",
    ),
}


def refuse_statistics_file(name: str, head: bytes, is_compressed: bool) -> None:
    for kind, (magic, packages, call) in _FORMATS.items():
        if re.match(magic, head):
            source = str(Path(name).with_suffix("")) if is_compressed else name
            table, copy = call.format(_literal(source)), _literal(Path(source).name + ".csv")
            code = f"import {call.partition('.')[0]}; {table}.to_csv({copy}, index=False)"
            first = "unpack it and " if is_compressed else ""
            raise InputError(
                f"{name} is {kind}, which cannot be read; {first}convert it to CSV with "
                f"`pip install {packages}` and `python -c {shlex.quote(code)}`."
            )
