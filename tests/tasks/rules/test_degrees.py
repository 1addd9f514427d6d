"""Tests, picks, means and scorecards on degrees, held to docs/reference/rules.md."""

import shlex

import numpy as np
import polars as pl
import pytest
from scipy import special, stats
from sklearn.linear_model import LogisticRegression

import fuzzyrules
from fuzzyrules.kernels.counting import sum_graded
from tests.audit.faults import claim_settings, replace_result
from tests.results import as_tuple
from tests.tasks.rules.graded import GRADED, PLAIN, TNORMS, degrees, planted

TABLE = planted()
LEVEL = [("level", "high")]
BY_MEAN = GRADED | {"consequent": "level=high", "mean": "amount"}
SCORED = {"distinct": True, "scorecard": True}


def antecedents(result):
    return list(map(as_tuple, result.rules["antecedent"].to_list()))


def fisher_p(rest, item):
    n, a, b, both = (
        round(degrees(TABLE, [*rest, *more]).sum() * 10_000)
        for more in ([], item, LEVEL, [*item, *LEVEL])
    )
    cells = [both, both - a, both - b, n - a - b + both]  # negated to round up
    table = abs(np.array(cells) // 10_000).reshape(2, 2)
    return stats.fisher_exact(table, alternative="greater").pvalue


@pytest.mark.parametrize("tnorm", TNORMS)
@pytest.mark.slow
def test_degrees_are_tested_on_product_counts(tnorm, store):
    chosen = GRADED | {"consequent": "level=high", "tnorm": tnorm, "correction": "none"}
    result = fuzzyrules.mine(TABLE, **chosen, productive=True, significance=0.05, store=store)
    assert (("a", "high"), ("b", "high")) in antecedents(result)
    for given, rule in zip(antecedents(result), result.rules.to_dicts(), strict=True):
        weakest = max(fisher_p(set(given) - {item}, [item]) for item in given)
        assert rule["p_value"] == pytest.approx(fisher_p([], given), rel=1e-6, abs=0)
        assert rule["p_productive"] == pytest.approx(weakest, rel=1e-6, abs=0)
    assert fuzzyrules.verify(result, all=True).problems == []


@pytest.mark.parametrize(
    ("tnorm", "mean"), [("min", None), ("lukasiewicz", None), ("product", "amount")]
)
@pytest.mark.slow
def test_the_picks_are_those_of_least_squares_on_the_degrees(tnorm, mean):
    chosen = GRADED | {"consequent": "level=high", "tnorm": tnorm, "mean": mean, "shard_rows": 700}
    pool = antecedents(fuzzyrules.mine(TABLE, **chosen, productive=True))
    rows, level = {given: degrees(TABLE, given, tnorm) for given in pool}, degrees(TABLE, LEVEL)
    target, columns, expected = TABLE[mean].to_numpy() if mean else level, [level * 0 + 1], {}
    while True:
        fitted = np.column_stack(columns)
        residual = target - fitted @ np.linalg.lstsq(fitted, target)[0]
        z = {k: d @ residual / (d.std() * residual.std() * len(d) ** 0.5) for k, d in rows.items()}
        if not (passing := [k for k in pool if z[k] >= stats.norm.isf(0.025 / len(pool))]):
            break
        best = max(passing, key=lambda given: z[given] * 0.8 ** len(given))
        columns.append(rows[best])
        expected[best] = TNORMS[tnorm](np.max(columns[1:], axis=0), level).sum() / level.sum()
    result = fuzzyrules.mine(TABLE, **chosen, distinct=True)
    assert 1 < len(expected) < len(pool)
    assert antecedents(result) == list(expected)
    assert result.rules["covered"].to_list() == pytest.approx(list(expected.values()))


@pytest.mark.parametrize(
    "amount",
    [
        pl.col("amount") / 50 + 1e9,
        pl.when(pl.int_range(pl.len()) == 7).then(1e18).otherwise("amount"),
        pl.col("amount") * 1e-30,
    ],
)
@pytest.mark.slow
def test_means_keep_their_digits(amount):
    table = TABLE.with_columns(amount=amount)
    result, y = fuzzyrules.mine(table, **BY_MEAN), table["amount"].to_numpy()
    expected = [np.average(y, weights=degrees(table, k, "min")) for k in antecedents(result)]
    assert result.rules["mean"].to_list() == pytest.approx(expected, rel=1e-11, abs=0)
    assert result.rules["base_mean"][0] == pytest.approx(y.mean(), rel=1e-11, abs=0)


@pytest.mark.parametrize("lower", [False, True])
def test_a_mean_is_tested_by_the_larger_variance(lower):
    table = TABLE.head(200).with_columns(amount=(pl.col("amount") / 200).exp() + 1e9)
    chosen = PLAIN | {"antecedent": "kind", "consequent": "outcome=yes", "mean": "amount"}
    result = fuzzyrules.mine(table, **chosen, significance=1, lower=lower)
    y = (table["amount"].to_numpy() - 1e9) * (-1 if lower else 1)
    assert len(antecedents(result)) == 3
    for given, p in zip(antecedents(result), result.rules["p_value"], strict=True):
        groups = [y[degrees(table, given) == held] for held in (1, 0)]
        t = min((stats.ttest_ind(*groups, equal_var=e).statistic for e in (True, False)), key=abs)
        assert p == pytest.approx(stats.t.sf(t, min(map(len, groups)) - 1), rel=0.01)


@pytest.mark.slow
def test_a_linear_scorecard_is_least_squares(store):
    result = fuzzyrules.mine(TABLE, **BY_MEAN, **SCORED, tnorm="product", store=store)
    held = np.array([degrees(TABLE, given) for given in [(), *antecedents(result)]])
    y, scorecard = TABLE["amount"].to_numpy(), result.manifest["scorecard"]
    assert scorecard["kind"] == "linear"
    fitted = [scorecard["bases"][0]["base"], *result.rules["weight"]]
    assert fitted == pytest.approx(np.linalg.lstsq(held.T, y)[0], rel=1e-9)
    rule, d = result.manifest["highlights"][0], held[1]
    rows = d.sum() ** 2 / (d @ d)
    error = (np.average((y - rule["mean"]) ** 2, weights=d) / (rows - 1)) ** 0.5
    interval = stats.t.interval(0.95, rows - 1, rule["mean"], error)
    assert (rule["mean_low"], rule["mean_high"]) == pytest.approx(interval, rel=1e-5)
    assert fuzzyrules.verify(result, all=True).problems == []


def test_a_logistic_scorecard_is_that_of_scikit_learn(store):
    sure = pl.when(kind="z").then(pl.lit("maybe")).otherwise("outcome")  # with no exception
    table = TABLE.with_columns(
        outcome=pl.when(pl.int_range(pl.len()) == 0).then(pl.lit("rare")).otherwise(sure)
    )
    result = fuzzyrules.mine(table, **GRADED, **SCORED, consequent="outcome", store=store)
    bases = {b["consequent"][0]["value"]: b["base"] for b in result.manifest["scorecard"]["bases"]}
    assert bases.pop("rare") == pytest.approx(special.logit(1 / len(table)))
    assert list(bases) == ["maybe", "no", "yes"]
    for value, base in bases.items():
        rules = [r for r in result.rules.to_dicts() if r["consequent"][0]["value"] == value]
        held = np.array([degrees(table, as_tuple(rule["antecedent"]), "min") for rule in rules])
        model = LogisticRegression(solver="newton-cholesky", tol=1e-12)
        model.fit(held.T, table["outcome"] == value)
        expected = [*model.intercept_, *model.coef_[0]]
        assert [base, *(rule["weight"] for rule in rules)] == pytest.approx(expected, abs=1e-7)
    rule = result.rules.filter(pl.col("antecedent_count") % 1 == 0).row(0, named=True)
    wilson = stats.binomtest(int(rule["count"]), int(rule["antecedent_count"]))
    assert (rule["rate_low"], rule["rate_high"]) == pytest.approx(
        wilson.proportion_ci(method="wilson")
    )
    assert fuzzyrules.verify(result, all=True).problems == []


@pytest.mark.parametrize("more", [{"beta": 10_000}, {"mean": "amount"}, {}])
@pytest.mark.slow
def test_a_scorecard_of_no_rule_has_its_base(more, store):
    table = planted(300, effect=0)
    result = fuzzyrules.mine(table, **GRADED | SCORED | more, consequent="outcome=yes", store=store)
    logit = special.logit((table["outcome"] == "yes").mean())
    [base] = result.manifest["scorecard"]["bases"]
    assert (result.rules.height, "weight" in result.rules) == (0, True)
    assert base["base"] == pytest.approx(table["amount"].mean() if "mean" in more else logit)
    assert fuzzyrules.verify(result, all=True).problems == []


def test_a_scorecard_has_two_conditions_a_pick():
    flags = np.random.default_rng(0).random((3000, 3)) < 0.5
    table = pl.DataFrame(flags, ["a", "b", "c"], orient="row").with_columns(y=flags.all(axis=1))
    chosen = PLAIN | {"max_level": 4, "consequent": "y=true", "distinct": True, "top": 1}
    lengths = [
        len(antecedents(fuzzyrules.mine(table, **chosen, scorecard=s))[0]) for s in (False, True)
    ]
    assert lengths == [3, 2]


@pytest.mark.parametrize("mean", [None, "amount"])
@pytest.mark.slow
def test_no_digit_depends_on_order_shards_or_weights(mean):
    weighed = TABLE.head(600).with_columns(times=pl.int_range(pl.len()) % 3 + 1)
    table = weighed.select(pl.all().repeat_by("times").explode(empty_as_null=False))
    chosen = GRADED | SCORED | {"consequent": "level=high", "mean": mean}
    expected = fuzzyrules.mine(table, **chosen)
    assert expected.rules.height > 1
    for other in (
        fuzzyrules.mine(table.reverse(), **chosen, shard_rows=499),
        fuzzyrules.mine(weighed, **chosen, row_weight="times"),
    ):
        assert other.rules.equals(expected.rules)
        assert other.manifest["scorecard"] == expected.manifest["scorecard"]


@pytest.mark.slow
def test_new_numbers_miss_the_cache(store):
    first, second = (
        fuzzyrules.mine(table, **BY_MEAN, store=store).rules["base_mean"][0]
        for table in (TABLE, TABLE.with_columns(pl.col("amount") + 1))
    )
    assert second == pytest.approx(first + 1)


@pytest.mark.slow
def test_the_advice_on_missing_numbers_works(command, tmp_path):
    cells = ["1,5 €", "?", "", "2,5 €", "5 €", "70 €"]
    table = pl.DataFrame({"a": list("xxxxxz"), "b": "y", "net fee": cells})
    table.write_csv(tmp_path / "fees.csv")
    run = "run", "fees.csv", "--direct", "--mean", "net fee", "--missing", "?", "--out", "out"
    code, _, error = command(*run, "--where", "a = 'x' OR b = 'n'")
    assert code and "none in 2 of 5" in error
    assert command(*run, *shlex.split(error.split("leave those out with")[1]))[0] == 0
    assert pl.read_parquet(tmp_path / "out/rules.parquet")["base_mean"][0] == 3


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"lower": True}, "add --mean"),
        ({"scorecard": True, "distinct": True}, "add --consequent"),
        ({"scorecard": True, "consequent": "kind"}, "add --distinct"),
        ({"mean": "amuont"}, "amount"),
        ({"mean": "kind"}, "kind.*number"),
        ({"mean": "amount", "group_by": "a"}, "holds several"),
    ],
)
@pytest.mark.slow
def test_settings_that_cannot_work_are_refused(settings, told):
    with pytest.raises(fuzzyrules.FuzzyRulesError, match=told):
        fuzzyrules.mine(TABLE.head(300), **settings)


@pytest.mark.parametrize(
    ("more", "because", "figures"),
    [
        ({}, "its rate is not above", "150 / 500 = 0.3, and in all rows it is 800 / 2,000 = 0.4"),
        ({"mean": "n"}, "its mean is not above", "n is 0.3, and in all rows it is 0.4"),
    ],
)
@pytest.mark.slow
def test_a_productive_rule_beats_all_rows(more, because, figures, store):
    hits = {"xx": 150, "xz": 75, "zx": 75, "zz": 500}
    rows = [(*cells, int(row < n)) for cells, n in hits.items() for row in range(500)]
    table = pl.DataFrame(rows, ["a", "b", "n"], orient="row")
    chosen = PLAIN | more | {"consequent": "n=1", "store": store}
    every = fuzzyrules.mine(table, **chosen).rules
    result = fuzzyrules.mine(table, **chosen | {"store": store / "productive"}, productive=True)
    assert (("a", "z"), ("b", "z")) in antecedents(result)
    assert (("a", "x"), ("b", "x")) not in antecedents(result)
    told = fuzzyrules.why("a=x, b=x => n=1", result)
    assert because in told.answer and figures in str(told)
    assert fuzzyrules.verify(result, all=True).problems == []
    surplus = every.filter(count=150).with_columns(p_productive=0.0)
    replace_result(
        store / "productive", "rules", pl.concat([result.rules, surplus], how="diagonal")
    )
    assert (
        "do not allow these rules: a=x and b=x"
        in fuzzyrules.verify(store=store / "productive").problems[0]
    )


@pytest.mark.parametrize(
    ("mean", "figure"), [(None, "products of the degrees"), ("amount", "mean of amount")]
)
@pytest.mark.slow
def test_why_tells_what_the_test_saw(mean, figure, store):
    chosen = BY_MEAN | {"mean": mean, "significance": 0.05, "store": store}
    result = fuzzyrules.mine(TABLE, **chosen, **SCORED)
    alone, added = (
        fuzzyrules.why(f"{given} => level=high", result) for given in ("c=high", "a=high, c=high")
    )
    assert (alone.cause, added.cause) == ("significance", "productive")
    assert figure in alone.steps[-1]["detail"] and figure in added.steps[-1]["detail"]
    assert "without c is high" in added.steps[-1]["detail"]


@pytest.mark.parametrize(
    ("mean", "column", "told"),
    [("amount", "mean", "another mean"), ("amount", "base_mean", "another base_mean"),
     ("amount", "weight", "other weights"), (None, "weight", "other weights")],
)  # fmt: skip
@pytest.mark.slow
def test_verify_finds_a_wrong_figure(mean, column, told, store):
    result = fuzzyrules.mine(TABLE, **BY_MEAN | SCORED | {"mean": mean}, store=store)
    replace_result(store, "rules", result.rules.with_columns(pl.col(column) * 1.0001))
    assert told in " ".join(fuzzyrules.verify(store=store).problems)


@pytest.mark.slow
def test_verify_finds_rules_that_were_tested_the_wrong_way(store):
    fuzzyrules.mine(TABLE, **BY_MEAN, productive=True, store=store)
    assert fuzzyrules.verify(store=store).problems == []
    claim_settings(store, lower=True)
    problems = " ".join(fuzzyrules.verify(store=store).problems)
    assert "do not allow" in problems and "it lacks rules" in problems


@pytest.mark.slow
def test_the_product_of_any_two_degrees_is_rounded_half_up():
    every, pair = np.arange(10_001), np.array([[0, 1]], np.int32)
    marks = np.random.default_rng(0).integers(1, 2**30, (1, len(every)), np.int32)
    for other in every:
        sums, both = np.zeros((1, 3), np.int64), np.array([every, every * 0 + other], np.uint16)
        sum_graded.compiled(pair, both, 1, marks, False, sums)
        assert sums[0, 2] == (every * other + 5_000) // 10_000 @ marks[0]


@pytest.mark.slow
def test_long_shards_and_lists_give_their_means():
    table = planted(70_000).with_columns(tags=pl.concat_list("kind", pl.lit("any")))
    chosen = BY_MEAN | {"include": ["a", "tags", "level"], "antecedent": ["a", "tags=x"]}
    result, y = fuzzyrules.mine(table, **chosen), table["amount"].to_numpy()
    held = (degrees(table.with_columns(tags="kind"), given) for given in antecedents(result))
    assert result.rules["mean"].to_list() == pytest.approx([d @ y / d.sum() for d in held])
    assert result.rules.height == 5


def test_a_ramp_beside_a_ramp_is_tested_by_the_scatter_of_its_degrees():
    table = planted(700, effect=0.5)
    chosen = BY_MEAN | {"correction": "none", "antecedent": ["a=high", "b=high"]}
    [p] = fuzzyrules.mine(table, **chosen, productive=True).rules.filter(
        pl.col("antecedent").list.len() == 2
    )["p_productive"]
    a, b, y = (
        degrees(table, [("a", "high")]),
        degrees(table, [("b", "high")]),
        table["amount"].to_numpy(),
    )
    expected = []
    for rest, x in ((a, b), (b, a)):
        weights = rest * x, rest * (1 - x)
        sizes, means = [w.sum() for w in weights], [np.average(y, weights=w) for w in weights]
        spreads = [
            (w @ (y - m) ** 2 / (w.sum() - 1)) ** 0.5 for w, m in zip(weights, means, strict=True)
        ]
        groups = np.array([means, spreads, sizes]).T.ravel()
        t = min(stats.ttest_ind_from_stats(*groups, equal_var=e).statistic for e in (True, False))
        contrast = weights[0] / sizes[0] - weights[1] / sizes[1]
        t *= ((1 / sizes[0] + 1 / sizes[1]) / (contrast @ contrast)) ** 0.5
        expected.append(stats.t.sf(t, min(sizes) - 1))
    assert p == pytest.approx(max(expected), rel=0.02, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("tnorm", TNORMS)
@pytest.mark.parametrize("mean", [None, "amount"])
def test_skewed_noise_gives_no_rule_and_a_planted_pair_does(tnorm, mean):
    chosen = BY_MEAN | {"mean": mean, "tnorm": tnorm, "productive": True}
    noise = planted(3000, effect=0).with_columns((pl.col("amount") / 50).exp())
    assert antecedents(fuzzyrules.mine(noise, **chosen)) == []
    rules = antecedents(fuzzyrules.mine(planted(3000), **chosen))
    assert (("a", "high"), ("b", "high")) in rules
    assert not [given for given in rules if "c" in dict(given)]
