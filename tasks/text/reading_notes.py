"""The sentences of the notes on reading a file."""

import re
from collections.abc import Callable

from fuzzyrules.schemas.lookups import READING
from fuzzyrules.schemas.names import listing, toml_key

_READING_FLAG = re.compile(rf"--(no-)?({'|'.join(READING).replace('_', '-')})(?![\w-])")


def of_lookup(lookup: str, text: str, **_: object) -> str:
    """Reword a reader's note or error for a lookup, which has TOML keys in place of flags.

    >>> of_lookup("shops", "Give --no-header, or --skip-rows.")
    "Lookup 'shops': Give lookups.shops.header = false, or lookups.shops.skip_rows."
    """

    def as_key(flag: re.Match[str]) -> str:
        key = f"lookups.{toml_key(lookup)}.{flag[2].replace('-', '_')}"
        return f"{key} = false" if flag[1] else key

    return f"Lookup {lookup!r}: {_READING_FLAG.sub(as_key, text)}"


def _unmatched(
    lookup: str,
    unmatched: int,
    rows: int,
    keyless: int,
    example: list[str],
    its_key: list[str],
    fix: str,
) -> str:
    causes = [f"{keyless:,} have no key"] * bool(keyless)
    causes += [f"it lacks keys such as {listing(example)}"] * bool(example)
    causes += [f"has {listing(its_key)}"] * bool(its_key)
    advice = f" It has that key in another letter case, which {fix} ignores." * bool(fix)
    return (
        f"{unmatched:,} of {rows:,} rows match no row of the lookup {lookup!r}, so its columns are "
        f"missing in them: {', and '.join(causes)}.{advice}"
    )


SENTENCES: dict[str, str | Callable[..., str]] = {
    # The file
    "guessed_encoding": (
        "The text is not UTF-8 and was read as {encoding}; if {example!r} looks wrong, "
        "give --encoding."
    ),
    "chosen_sheet": "Read the sheet {sheet!r} and not {others:excerpt}; --sheet chooses.",
    "one_json_object": (
        "The file is one JSON object and was read as one row; if the rows lie inside it, save "
        "them one a line, as pandas does with to_json(orient='records', lines=True)."
    ),
    "partition_columns": "Took {names:excerpt} from the names of the folders.",
    "skipped_pandas_index": "Skipped the unnamed index that pandas wrote with the table.",
    # Separators
    "skipped_separator_line": "Skipped the first line, which names the separator.",
    "ambiguous_separator": (
        "Both {taken!r} and {other!r} could separate the {what} and {taken!r} was taken; "
        "--separator chooses."
    ),
    "one_column": (
        "The table was read as one column; if {mark!r} separates its fields, "
        "give it as --separator."
    ),
    # The header
    "header_of_tool": (
        "The header has {rows} rows, as {tool} writes it; "
        "--header-rows 1 reads all but the first as data."
    ),
    "header_looks_like_data": (
        "The first row ({row:excerpt}) looks like data but was read as column names; "
        "give --no-header if it is data."
    ),
    "last_header_row_looks_like_data": (
        "The last row of the header ({row:excerpt}) looks like data; lower --header-rows if it is."
    ),
    "second_row_looks_like_header": (
        "The row below the header ({row:excerpt}) looks like names or units but was read as data; "
        "give --header-rows 2 if it is part of the header, or --skip-rows if it is the header."
    ),
    "second_row_looks_like_types": (
        "The row below the header ({row:excerpt}) looks like Orange's types but was read as data; "
        "--header-rows sets how many rows the header has."
    ),
    "orange_prefixes": (
        "The names begin with Orange's types and flags, as in 'cD#', which were left out; "
        "--header-rows 1 keeps them."
    ),
    "renamed_columns": "Columns with an empty or repeated name were named {names:excerpt}.",
    "skipped_unnamed_columns": (
        "Skipped {columns:plural empty column} with no name at the end of each row."
    ),
    # Lines that are no rows
    "skipped_given_rows": "Skipped the first {lines:plural line}, as --skip-rows asks.",
    "skipped_titles": (
        "Skipped {lines:plural line} above the table: {texts:excerpt}; --skip-rows sets how many."
    ),
    "skipped_footers": (
        "Skipped {lines:plural line} below the table: {texts:excerpt}; "
        "fill every field to keep a row."
    ),
    "skipped_underline": "Skipped the line of dashes below the header.",
    "skipped_header_repeats": "Skipped {repeats:plural repeat} of the header.",
    "skipped_blank_rows": "Skipped {rows:plural blank row}.",
    "last_row_looks_like_remark": (
        "The last row holds only {row:excerpt} and was read as data; delete it if it is a remark."
    ),
    "last_row_looks_like_total": (
        "The last row begins {cell!r} and was read as data; delete it if it is a sum."
    ),
    # Baskets
    "space_separated_baskets": (
        "No separator was found, so each line is one item; "
        "give --separator space if each word is one."
    ),
    "separator_of_other_files": (
        "The lines hold whole numbers but were not split at spaces, as most baskets of the source "
        "hold words; {fix} splits every file so."
    ),
    "separators_differ": (
        "The baskets were split at {taken!r}, but most of the source's at {usual!r}; "
        "give {fix} if all files share it."
    ),
    "arrays_as_lists": (
        "Each JSON array was read as a list in the column 'item'; "
        "λ applies unless you give --baskets."
    ),
    "split_field": (
        "Each basket stands in one field, which was split at {mark!r}; "
        "--separator none keeps a line whole."
    ),
    "split_field_after_id": "Each basket stands in one field, which was split at {mark!r}.",
    "unsplit_field": (
        "Each line was read as one item; if {mark!r} separates items, "
        "save each in a field of its own, with no quotes around the line."
    ),
    "basket_ids": (
        "The first field ({ids:excerpt}, …) seems to number the baskets but was read as an item; "
        "--basket-id leaves it out."
    ),
    "doubtful_basket_ids": (
        "The first field ({ids:excerpt}, …) does not look like one id for each basket; it was "
        "left out, as --basket-id asks, and each line is a basket of its own."
    ),
    "first_basket_looks_like_title": (
        "The first line ({row:excerpt}) looks like a title or a header but was read as a basket; "
        "--skip-rows skips it."
    ),
    "last_basket_looks_like_remark": (
        "The last line ({row:excerpt}) was read as a basket; delete it if it is a remark."
    ),
    "skipped_markup": "Skipped {lines:plural line} of markup among the baskets.",
    "named_items": "Named {items:plural item} as the @ITEM lines do.",
    # Lookups
    "of_lookup": of_lookup,
    "lookup_unmatched": _unmatched,
    "lookup_skipped": "The lookup {lookup!r} was not joined, as the rows lack its key {column!r}.",
}
