"""verify derives candidates, itemsets and rules again, and names what a run lacks or adds."""

import shutil

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fuzzyrules
from fuzzyrules import verify
from fuzzyrules.audit import derived_itemsets
from fuzzyrules.kernels.compiled import Kernel
from fuzzyrules.schemas.settings import MEASURES
from tests.audit.faults import claim_settings, replace_level, replace_result
from tests.paths import DATA
from tests.tables import SETTINGS, SPECIAL_COLUMNS, random_rows, tables

TITANIC = {"source": DATA / "titanic.csv", "beta": 5, "weighting": "none"}
SIDES = ["antecedent", "consequent"]


@pytest.fixture
def copy(paper, tmp_path):
    return shutil.copytree(paper, tmp_path / "copy")


@pytest.fixture(scope="module")
def unfiltered():
    """Titanic with every itemset, and every rule of confidence 0.5."""
    return fuzzyrules.mine(**TITANIC)


def assert_found(store, check, *told):
    """By default and with --all, this check alone fails, and its problems hold these texts."""
    for everything in (False, True):
        verification = verify(store=store, all=everything)
        assert [name for name, passed in verification.checks.items() if passed is False] == [check]
        assert not verification
        for text in told:
            assert text in "\n".join(verification.problems)


def in_words(row, columns=SIDES):
    sides = ([f"{item['dimension']}={item['value']}" for item in row[name]] for name in columns)
    return " ⇒ ".join(map(" and ".join, sides))


def without(table, position):
    return table.filter(pl.int_range(pl.len()) != position)


def test_half_the_rules_dropped(copy, command):
    rules = fuzzyrules.open_run(store=copy).rules
    file = replace_result(copy, "rules", rules[::2])
    assert_found(copy, "rules", f"{file}: it lacks rules: ", " and 7 more")  # 10 of the 21
    code, screen = command("verify", "--store", copy)
    assert (code, "✗ rules" in screen) == (1, True)


def test_a_repeated_rule(copy):
    rules = fuzzyrules.open_run(store=copy).rules
    replace_result(copy, "rules", pl.concat([rules[0], rules]))
    assert_found(copy, "rules", f"repeats: {in_words(rules.row(0, named=True))}")


def test_a_rule_of_an_itemset_that_is_not_frequent(copy):
    rules = fuzzyrules.open_run(store=copy).rules
    lower = fuzzyrules.mine(DATA / "paper.toml", beta=1).rules
    (stray,) = (row for row in lower.to_dicts() if in_words(row) == "A=A1 ⇒ C=C1")
    replace_result(copy, "rules", pl.concat([rules, pl.DataFrame([stray], rules.schema)]))
    assert_found(copy, "rules", "do not allow these rules: A=A1 ⇒ C=C1")


@pytest.mark.parametrize(
    ("level", "dropped", "told"),
    [
        (1, pl.col("item_1") == "B=B1", "B=B1"),
        (2, (pl.col("item_1") == "A=A1") & ~pl.col("frequent"), "A=A1 and C=C1"),
        (2, (pl.col("item_1") == "A=A1") & pl.col("frequent"), "A=A1 and E=E1"),
        (3, pl.col("item_1") == "A=A2", "A=A2 and C=C2 and D=D1"),
    ],
)
def test_candidates_dropped(copy, level, dropped, told):
    file = replace_level(copy, level, lambda table: table.filter(~dropped))
    assert_found(copy, "candidates", f"{file}: it lacks candidates: ", told)


def test_a_candidate_with_a_subset_that_fell(copy):
    stray = {"item_1": "A=A1", "item_2": "C=C1", "item_3": "E=E1", "count": 3, "support": 1.5}

    def with_stray(table):
        return pl.concat([pl.DataFrame([stray | {"frequent": True}], table.schema), table])

    replace_level(copy, 3, with_stray)
    assert_found(copy, "candidates", "subset that is not frequent: A=A1 and C=C1 and E=E1")


def test_the_last_level_missing(store):
    fuzzyrules.mine(DATA / "paper.toml", store=store, max_level=2)
    claim_settings(store, max_level=None)
    assert_found(store, "candidates", "it stopped at level 2", "A=A2 and C=C2 and D=D1")


def test_itemsets_dropped(copy):
    itemsets = fuzzyrules.open_run(store=copy).itemsets
    file = replace_result(copy, "itemsets", itemsets.filter(pl.col("level") != 3))
    assert_found(copy, "itemsets", f"{file}: it lacks itemsets: ", "A=A2 and C=C2 and D=D1")


@pytest.mark.parametrize("which", ["closed", "maximal"])
def test_an_itemset_wrongly_dropped_or_kept(store, unfiltered, which):
    right = fuzzyrules.mine(**TITANIC, store=store, itemsets=which).itemsets
    stray = unfiltered.itemsets.join(right, on="items", how="anti")[0]
    lost, kept = (in_words(table.row(0, named=True), ["items"]) for table in (right, stray))
    replace_result(store, "itemsets", pl.concat([stray, right[1:]]).sort("level"))
    assert_found(store, "itemsets", f"lacks itemsets: {lost}", f"not allow these itemsets: {kept}")


@pytest.mark.slow
@pytest.mark.parametrize(
    "option",
    [
        {"top": 3},  # inside a tie at confidence 1
        {"top": 12, "sort_by": "lift"},
        {"significance": 0.01},
        {"significance": 0.01, "correction": "bh"},
        {"significance": 0.9, "correction": "none"},
        {"drop_redundant": True},
        {"productive": True},
        {"drop_redundant": True, "significance": 0.01, "top": 20},
    ],
    ids=str,
)
def test_a_rule_wrongly_dropped_or_kept(store, unfiltered, option):
    right = fuzzyrules.mine(**TITANIC, store=store, **option).rules
    assert verify(store=store)
    stray = unfiltered.rules.join(right, on=SIDES, how="anti")[0]
    stray = pl.concat([right[0], stray], how="diagonal").fill_null(strategy="forward")[1]
    lost, kept = (in_words(rule.row(0, named=True)) for rule in (right[-1], stray))
    replace_result(store, "rules", right[:-1])
    assert_found(store, "rules", "it lacks rules: " + ("" if "top" in option else lost))
    replace_result(store, "rules", pl.concat([right[:-1], stray]))
    is_barred = option.keys() & {
        "significance",
        "drop_redundant",
        "productive",
    }  # else it ranks low
    assert_found(store, "rules", kept if is_barred else "it lacks rules: ")
    replace_result(store, "rules", pl.concat([right, stray]))
    assert_found(store, "rules", f"do not allow these rules: {kept}")


def test_a_tie_at_the_cut_settled_the_wrong_way(store):
    """Every rule of two equal rows has the same confidence and count, so its items decide."""
    rows = pl.DataFrame({"a": ["x", "x"], "b": ["x", "x"], "c": ["x", "x"]})
    rules = fuzzyrules.mine(rows, beta=1).rules
    fuzzyrules.mine(rows, beta=1, top=1, store=store)
    assert verify(store=store)
    replace_result(store, "rules", rules[1])
    assert_found(store, "rules", "it lacks rules: b=x ⇒ a=x")


@pytest.mark.parametrize(
    "ignored",
    [
        {"min_confidence": 0.6},
        {"min_lift": 1.5},
        {"max_consequent": 1},
        {"consequent": ["C"]},
        {"antecedent": ["A=A2"]},
        {"rules": False},
    ],
    ids=str,
)
def test_a_setting_that_the_miner_ignored(copy, ignored):
    claim_settings(copy, **ignored)
    assert_found(copy, "rules", "the settings do not allow these rules")


def test_a_correction_for_too_few_tests(store):
    rules = fuzzyrules.mine(DATA / "paper.toml", store=store, significance=1).rules
    assert (rules.height, verify(store=store).problems) == (21, [])  # at 1, every rule passes
    replace_result(store, "rules", rules, rules_tested=21)
    assert_found(store, "rules", f"the candidates give {13 * 2 + 2 * 6}")


def test_a_sample_finds_a_common_fault_and_all_a_single_one(store, unfiltered, monkeypatch):
    monkeypatch.setattr(derived_itemsets, "SAMPLE_STEPS", 60)
    monkeypatch.setattr(derived_itemsets, "_STEPS_AT_ONCE", 100)
    fuzzyrules.mine(**TITANIC, store=store)
    verification = verify(store=store)
    assert (verification.ok, verification.sampled) == (True, True)
    replace_result(store, "rules", unfiltered.rules[::2])
    assert_found(store, "rules", "it lacks rules")
    replace_result(store, "rules", without(unfiltered.rules, 40))
    verification = verify(store=store, all=True)
    assert not verification.sampled
    assert verification.problems[0].endswith(in_words(unfiltered.rules.row(40, named=True)))


CHOICES = st.fixed_dictionaries(
    {
        "itemsets": st.sampled_from(["all", "closed", "maximal"]),
        "drop_redundant": st.booleans(),
        "top": st.sampled_from([None, 1, 9]),
        "sort_by": st.sampled_from([None, *MEASURES]),
        "min_lift": st.sampled_from([None, 1]),
        "significance": st.sampled_from([None, 0.05, 0.5, 0.8, 1]),
        "correction": st.sampled_from(["holm", "bh", "none"]),
        "tnorm": st.sampled_from(["min", "product", "lukasiewicz"]),
        "missing_as_item": st.booleans(),
        "shard_rows": st.sampled_from([1000, 64]),
    }
)


@pytest.mark.slow
@settings(max_examples=10)
@given(tables(["gain", "tags"], 3) | tables(["age", "load"], 3), SETTINGS, CHOICES)
def test_a_sound_run_always_verifies(tmp_path_factory, rows, mining, choices):
    store = tmp_path_factory.mktemp("sound")
    columns = {name: SPECIAL_COLUMNS[name] for name in rows[0] if name in SPECIAL_COLUMNS}
    if "age" in columns:  # graded items cannot be tested
        choices = choices | {"significance": None}
    table = pl.DataFrame(rows, dict.fromkeys(rows[0], pl.String))
    fuzzyrules.mine(table, store=store, columns=columns, **mining, **choices)
    verification = verify(store=store, all=True)
    assert verification.problems == []
    assert all(verification.checks.values())


def test_the_only_rule_of_top_1_is_not_outranked_by_rounding(store):
    rows = pl.DataFrame(random_rows(2577, 127, [3, 4, 5], 0.1, ("gain", "tags")))
    columns = {name: SPECIAL_COLUMNS[name] for name in ("gain", "tags")}
    options = {"weighting": "none", "missing_as_item": True, "top": 1, "sort_by": "leverage"}
    fuzzyrules.mine(rows, store=store, beta=[3, "7%"], columns=columns, **options)
    assert verify(store=store).problems == []


def test_verify_calls_no_kernel(store, monkeypatch):
    options = {"significance": 0.01, "drop_redundant": True, "top": 5, "itemsets": "closed"}
    fuzzyrules.mine(**TITANIC, store=store, consequent="Survived", **options)
    monkeypatch.setattr(Kernel, "sized", lambda *_: pytest.fail("A kernel was called."))
    monkeypatch.setattr(Kernel, "compiled", property(Kernel.sized))
    assert all(verify(store=store, all=True).checks.values())
    with pytest.raises(pytest.fail.Exception):
        fuzzyrules.rerun(store=store, top=6)
