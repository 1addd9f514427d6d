import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fuzzyrules
from fuzzyrules.tasks.apriori import counting
from fuzzyrules.tasks.table import profile
from tests import brute_force
from tests.results import assert_equals_answer, assert_same, frame_of, per_level
from tests.tables import SETTINGS, SPECIAL_COLUMNS, random_rows, tables

SHARD_ROWS = st.sampled_from([1000, 64, 50, 65])
DEEP = {"lambda_": 5, "beta": ["1%", "2%", "0.5%"], "min_confidence": "0.6"}


@settings(max_examples=50)
@given(tables(), SETTINGS, SHARD_ROWS)
def test_crisp_tables(rows, chosen, shard_rows):
    result = fuzzyrules.mine(frame_of(rows), shard_rows=shard_rows, **chosen)
    assert_equals_answer(result, brute_force.mine(rows, **chosen))


@settings(max_examples=30)
@given(st.data(), SETTINGS, SHARD_ROWS, st.sampled_from(list(brute_force.TNORMS)))
def test_labelled_cut_and_split_columns(data, chosen, shard_rows, tnorm):
    names = st.lists(st.sampled_from(list(SPECIAL_COLUMNS)), min_size=2, max_size=3, unique=True)
    columns = {name: SPECIAL_COLUMNS[name] for name in data.draw(names)}
    rows = data.draw(tables(columns, most_columns=1))
    chosen = chosen | {"columns": columns, "tnorm": tnorm}
    result = fuzzyrules.mine(frame_of(rows), shard_rows=shard_rows, **chosen)
    assert_equals_answer(result, brute_force.mine(rows, **chosen))


@pytest.mark.parametrize("tnorm", brute_force.TNORMS)
def test_three_graded_items_in_one_itemset(tnorm):
    columns = {name: SPECIAL_COLUMNS[name] for name in ("age", "Size", "load")}
    rows, chosen = random_rows(5, 150, [2], 0.05, columns), DEEP | {"tnorm": tnorm}
    answer = brute_force.mine(rows, columns=columns, **chosen)
    assert len(answer.candidates) == 4
    assert_equals_answer(fuzzyrules.mine(frame_of(rows), columns=columns, **chosen), answer)


def test_many_blocks_and_threads_give_a_multiple_of_the_small_counts(monkeypatch):
    columns = {name: SPECIAL_COLUMNS[name] for name in ("age", "tags")}
    rows, copies = random_rows(1, 131, [2, 3, 4], 0.1, columns), 601
    answer = brute_force.mine(rows, columns=columns, **DEEP)
    many = rows * copies
    random.Random(2).shuffle(many)
    monkeypatch.setenv("FUZZYRULES_THREADS", "3")
    result = fuzzyrules.mine(frame_of(many), columns=columns, **DEEP)
    answer.itemsets = {one: (c * copies, s * copies) for one, (c, s) in answer.itemsets.items()}
    answer.rules = {
        rule: (*(figure * copies for figure in figures[:4]), *figures[4:])
        for rule, figures in answer.rules.items()
    }
    assert_equals_answer(result, answer)


def test_row_order_and_column_order_change_nothing():
    table = frame_of(random_rows(3, 200, [2, 3, 4, 2], 0.1))
    shuffled = table.sample(fraction=1, shuffle=True, seed=1).select(table.columns[::-1])
    one, other = fuzzyrules.mine(table, **DEEP), fuzzyrules.mine(shuffled, shard_rows=70, **DEEP)
    assert one.rules.height > 0
    assert one.itemsets.equals(other.itemsets)
    assert one.rules.equals(other.rules)


def test_working_in_slices_changes_nothing(monkeypatch, store):
    table = frame_of(random_rows(4, 200, [2, 3, 40, 2], 0.1))
    whole, looked = fuzzyrules.mine(table, **DEEP), fuzzyrules.inspect(table)
    monkeypatch.setattr(profile, "VALUES_PER_PASS", 30)
    monkeypatch.setattr(counting, "COUNTS_PER_FILE", 20)
    monkeypatch.setattr("fuzzyrules.store.memo.BUDGET_BYTES", 0)
    assert_same(fuzzyrules.mine(table, shard_rows=40, store=store, **DEEP), whole)
    assert fuzzyrules.inspect(table, shard_rows=40).columns.equals(looked.columns)
    assert not any(per_level(fuzzyrules.rerun(store=store, beta="3%"), "counted"))


def test_more_items_than_a_byte_can_number():
    rows = [{"a": f"a{at % 255}", "b": f"b{at % 256}", "c": f"c{at % 3}"} for at in range(300)]
    rows += [{"a": None, "b": None, "c": "c0"}, *rows[250:260] * 2]
    chosen = {"lambda_": 300, "beta": [3], "min_confidence": 1, "weighting": "none"}
    assert_equals_answer(
        fuzzyrules.mine(frame_of(rows), **chosen), brute_force.mine(rows, **chosen)
    )


def test_any_column_name_or_value():
    names = ["count", "level", "*", "^a$", "a=b, c", 'say "hi"', "🎈", "a", "value", "dimension"]
    values = ["b, c=x", "x", "*", '"', "🎈"]
    rows = [{name: values[(at * k) % 5] for k, name in enumerate(names)} for at in range(20)]
    chosen = {"lambda_": 5, "beta": [0.5], "min_confidence": 0.2, "max_level": 2}
    result = fuzzyrules.mine(frame_of(rows), **chosen)
    assert_equals_answer(result, brute_force.mine(rows, **chosen))
