"""The checks that `why` makes on a rule, in the order of the rules stage."""

from fractions import Fraction
from itertools import permutations, product

import numpy as np
import polars as pl

from fuzzyrules.audit.explanation import Trace, compared, shown
from fuzzyrules.audit.items import Item, exact
from fuzzyrules.audit.question import Question
from fuzzyrules.audit.why_itemset import Counts
from fuzzyrules.kernels.arrays import TICKS
from fuzzyrules.schemas.beta import rounded_down
from fuzzyrules.schemas.names import item_name, listing, plural
from fuzzyrules.schemas.parsing import plain
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.tasks.rules.choosing import Fate, fate_of
from fuzzyrules.tasks.rules.distinct import most_conditions
from fuzzyrules.tasks.rules.evidence import Evidence
from fuzzyrules.tasks.rules.significance import ROUNDING, rules_tested
from fuzzyrules.tasks.rules.stage import RULES, RULES_FILE
from fuzzyrules.tasks.rules.table import Mined
from fuzzyrules.tasks.rules.trivial import Structure
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text import words


def follow_rule(trace: Trace, rule: Question, counts: Counts) -> None:
    settings = trace.settings
    if not settings.rules:
        trace.failed("rules", "the run made no rules", {"rules": True}, "rules were not asked for")
    _check_sides(trace, rule)
    _check_measures(trace, rule, counts)
    if trace.cause is None and (fate := _published(trace, rule) or _replayed(trace, rule)):
        _check_significance(trace, rule, fate)
        if fate.dropped_by != "significance" and settings.drop_trivial:
            _check_trivial(trace, rule, fate)
        if fate.dropped_by not in ("significance", "drop_trivial"):
            _check_redundancy(trace, fate)
        if "p_productive" in fate.rule:
            _check_productive(trace, rule, fate, counts)
        if fate.dropped_by == "distinct":
            _fail_as_unpicked(trace, rule)
        if fate.rank is not None:
            _check_rank(trace, fate, fate.rank)


def _check_sides(trace: Trace, rule: Question) -> None:
    settings, numbers = trace.settings, trace.items.numbers
    for side in SIDES:
        if settings.rules and (patterns := getattr(settings, side)):
            allowed = trace.items.may_stand(side)
            barred = [item for item in getattr(rule, side) if not allowed[numbers[item]]]
            given = f"--{side} allows only {listing(patterns)}"
            if barred:
                because = f"{trace.in_words(barred[:1])} may not stand in the {side}"
                trace.failed(side, because, None, f"{given}, and not {trace.braced(barred)}")
            else:
                trace.passed(side, given)
    size, most = len(rule.consequent), settings.max_consequent
    if most and size > most:
        detail = f"the consequent has {size} items, and max_consequent is {most}"
        fix = {"max_consequent": size}
        trace.failed("max_consequent", "its consequent is too long", fix, detail)


def _check_measures(trace: Trace, rule: Question, counts: Counts) -> None:
    items, settings = trace.items, trace.settings
    rows = items.run.manifest["rows"]
    both, given, then = (counts[part] for part in (rule.items, rule.antecedent, rule.consequent))
    trace.figures |= {"antecedent_count": float(given), "consequent_count": float(then)}
    if not given or not then:
        return
    divisors = items.divisor(rule.items), items.divisor(rule.antecedent)
    confidence, lift = both / divisors[0] / (given / divisors[1]), both * rows / (given * then)
    measures = {"confidence": confidence, "row_confidence": both / given, "lift": lift}
    trace.figures |= {name: float(value) for name, value in measures.items()}
    above, below = shown(both), shown(given)
    if settings.weighting != "none":
        above, below = f"({above} / {divisors[0]:,})", f"({below} / {divisors[1]:,})"
    detail = "the support of both sides over that of the antecedent"
    _check_threshold(trace, "confidence", detail, f"{above} / {below}", confidence)
    if divisors[0] != divisors[1]:
        sums = f"row_confidence = {_ratio(both, given)}"
        trace.remark("min_confidence", "the consequent's larger n(D) lowers it", sums)
    detail = "count × N over the product of the sides' counts"
    sums = f"{shown(both)} × {rows:,} / ({shown(given)} × {shown(then)})"
    _check_threshold(trace, "lift", detail, sums, lift)


def _check_threshold(trace: Trace, measure: str, detail: str, sums: str, value: Fraction) -> None:
    check = f"min_{measure}"
    if (least := getattr(trace.settings, check)) is None:
        trace.remark(check, detail, f"{sums} = {shown(value)}")
        return
    sums += f" = {compared(value, Fraction(least))} {check} = {plain(least)}"
    if value >= Fraction(least):
        trace.passed(check, detail, sums)
    else:
        fix = {check: plain(rounded_down(value))}
        trace.failed(check, f"its {measure} is too low", fix, detail, sums)


def _published(trace: Trace, rule: Question) -> Fate | None:
    """Find the rule in rules.parquet. Its counts narrow the search before sides are compared."""
    rules = trace.run.entry(RULES).scan(RULES_FILE).with_row_index("rank", 1)
    same = {name: trace.figures[name] for name in ("count", "antecedent_count", "consequent_count")}
    rules = rules.filter(**same)
    for side in SIDES:
        rules = rules.filter(pl.col(side) == [item._asdict() for item in getattr(rule, side)])
    matches = rules.collect(engine="streaming").to_dicts()
    return Fate(matches[0], None, matches[0]["rank"]) if matches else None


def _numbers(run: StoredRun) -> dict[Item, int]:
    """Number the items as the rules stage does."""
    pairs = run.search.vocabulary.frame["dimension", "value"].rows()
    return {Item(*pair): number for number, pair in enumerate(pairs)}


def _replayed(trace: Trace, rule: Question) -> Fate | None:
    """Run the rules stage again, to learn which of its steps dropped the rule."""
    run, search = trace.run, trace.run.search
    numbers = _numbers(run)
    is_graded = trace.items.frame["graded"].any()
    reads_rows = run.settings.mean or (run.settings.tests_rules and is_graded)
    evidence = run.evidence if reads_rows else Evidence(Mined.of(search))
    fate = fate_of(
        evidence,
        run.settings,
        [numbers[item] for item in rule.antecedent],
        [numbers[item] for item in rule.consequent],
        rules_tested(search, run.settings) if run.settings.tests_rules else (),
        Structure(evidence.mined, run.entry(RULES).facts.get("implied", [])),
    )
    if fate is None or fate.dropped_by is None:
        detail = f"it passes every check, yet {RULES_FILE} lacks it; run `fuzzyrules verify`"
        trace.failed("rules", "the stored rules are wrong", None, detail)
        return None
    return fate


def _check_significance(trace: Trace, rule: Question, fate: Fate) -> None:
    run, settings = trace.run, trace.settings
    if settings.significance is None:
        return
    trace.figures |= {name: fate.rule[name] for name in ("p_value", "p_adjusted")}
    detail, sums = "Fisher's exact test", f"p = {fate.rule['p_value']:.4g}"
    if settings.mean:
        detail = f"a t-test of the mean of {settings.mean} against that of the other rows"
    elif _is_graded(trace, rule):
        detail += " on the products of the degrees"
    if settings.correction != "none":
        tested = plural(run.manifest["rules_tested"], "rule")
        detail += f", corrected by {settings.correction} for {tested}"
        sums += f"; p_adjusted = {fate.rule['p_adjusted']:.4g}"
    level = f"significance = {plain(settings.significance)}"
    if fate.dropped_by == "significance":
        trace.failed("significance", "it is not significant", None, detail, f"{sums} > {level}")
    else:
        trace.passed("significance", detail, f"{sums} ≤ {level}")


def _check_trivial(trace: Trace, rule: Question, fate: Fate) -> None:
    if fate.dropped_by != "drop_trivial":
        trace.passed("drop_trivial", "none of its items follows from another")
        return
    implied = trace.run.entry(RULES).facts["implied"]
    pairs = [*permutations(rule.antecedent, 2), *permutations(rule.consequent, 2)]
    pairs += product(rule.antecedent, rule.consequent)
    given, then = next(pair for pair in pairs if [item_name(*item) for item in pair] in implied)
    first, second = trace.in_words([given]), trace.in_words([then])
    because = f"it only restates that {then.dimension} follows from {given.dimension}"
    detail = f"{second} comes with {first}, as the table is built"
    if [given.dimension, then.dimension] not in trace.run.manifest["dependencies"]:
        detail = f"{first} and {second} hold in just the same rows"
        because = f"it only restates that {detail}"
    trace.failed("drop_trivial", because, {"drop_trivial": False}, detail)


def _check_redundancy(trace: Trace, fate: Fate) -> None:
    run = trace.run
    if fate.simpler is None:
        if run.settings.drop_redundant:
            trace.passed("drop_redundant", "no rule with part of its antecedent is as confident")
        return
    simpler = words.rule_in_words(fate.simpler, run.manifest["labels"])
    rank = fate.simpler_rank or 0
    cut = ", which --top cut" if rank > run.manifest["rules"] else ""
    place = f" (rule {rank:,}{cut})" if rank else ""
    simpler_ratio, ratio = (
        _ratio(exact(rule["count"]), exact(rule["antecedent_count"]))
        for rule in (fate.simpler, fate.rule)
    )
    because = f"the simpler rule {simpler} makes it redundant"
    detail = f"{simpler}{place} is at least as confident"
    sums = f"its row_confidence {simpler_ratio} ≥ {ratio}"
    trace.failed("drop_redundant", because, {"drop_redundant": False}, detail, sums)


def _is_graded(trace: Trace, rule: Question) -> bool:
    graded = trace.items.frame["graded"]
    return any(graded[trace.items.numbers[item]] for item in rule.items)


def _rates(
    trace: Trace, rule: Question, sides: list[tuple[Item, ...]], counts: Counts
) -> list[tuple[float, str]]:
    """Return the rate or mean that the tests see for some antecedents, to sort by and as text."""
    wholes = [tuple(sorted([*side, *rule.consequent])) for side in sides]
    if not trace.settings.mean and not _is_graded(trace, rule):
        known = Counts(counts) | {(): Fraction(trace.run.manifest["rows"])}
        totals = [known[itemset] for itemset in [*wholes, *sides]]
    else:
        evidence, numbers = trace.run.evidence, _numbers(trace.run)
        itemsets = ([numbers[item] for item in itemset] for itemset in [*wholes, *sides])
        nodes = np.array(list(map(evidence.mined.lattice.find, itemsets)))
        if evidence.mean:
            means = evidence.means(nodes[len(sides) :]).tolist()
            return [(mean * evidence.mean.scale, f"{mean:,.10g}") for mean in means]
        totals = [Fraction(int(ticks), TICKS) for ticks in evidence.product_ticks(nodes)]
    pairs = zip(totals[: len(sides)], totals[len(sides) :], strict=True)
    return [
        (float(both / given), _ratio(both, given)) if given else (0, "0") for both, given in pairs
    ]


def _check_productive(trace: Trace, rule: Question, fate: Fate, counts: Counts) -> None:
    """Compare the rule with the best of those that have one condition fewer, and with all rows."""
    p, settings = fate.rule["p_productive"], trace.settings
    trace.figures["p_productive"] = p
    rests = [tuple(sorted({*rule.antecedent} - {item})) for item in rule.antecedent]
    (_, rate), (_, base), *simpler = _rates(trace, rule, [rule.antecedent, (), *rests], counts)
    item, (_, without) = max(
        zip(rule.antecedent, simpler, strict=True), key=lambda pair: pair[1][0]
    )
    measure = "row_confidence" + " by the products of the degrees" * _is_graded(trace, rule)
    measure = f"the mean of {settings.mean}" if settings.mean else measure
    detail = f"{measure} is {rate}, and without {trace.in_words([item])} it is {without}"
    detail += "" if settings.correction == "none" else "; p allows for all rules tested"
    is_chance = p > settings.alpha * (1 + ROUNDING)
    sums = f"p_productive = {p:.4g} {'>' if is_chance else '≤'} {settings.alpha:g}"
    fix = None if settings.distinct else {"productive": False}
    if is_chance:
        because = "one of its conditions adds no more than chance would"
        trace.failed("productive", because, fix, detail, sums)
        return
    trace.passed("productive", detail, sums)
    if fate.dropped_by == "productive":
        figure, beyond = "mean" if settings.mean else "rate", "below" if settings.lower else "above"
        because = f"its {figure} is not {beyond} that of all rows"
        detail = f"{measure} is {rate}, and in all rows it is {base}"
        trace.failed("productive", because, fix, detail)


def _fail_as_unpicked(trace: Trace, rule: Question) -> None:
    manifest, settings = trace.run.manifest, trace.settings
    picked = plural(manifest["rules"], "rule")
    target = settings.mean or "its consequent"
    detail = f"beside the {picked} picked, it explains too little more of {target}"
    detail += ", or its weight would have the wrong sign" * settings.scorecard
    used = sum(len(pick["antecedent"]) for pick in manifest["highlights"])
    if used + len(rule.antecedent) > (most := most_conditions(settings)):
        detail += f", or is too long: they have {used} of a scorecard's {most} conditions"
    trace.failed("distinct", "it was not among the rules that add the most", None, detail)


def _ratio(above: Fraction, below: Fraction) -> str:
    return f"{shown(above)} / {shown(below)} = {shown(above / below)}"


def _check_rank(trace: Trace, fate: Fate, rank: int) -> None:
    run, settings = trace.run, trace.settings
    measure, total = settings.sort_by or "confidence", run.manifest["rules"]
    total += run.manifest["dropped"].get("top", 0)
    trace.figures["rank"] = rank
    if settings.distinct:
        trace.passed("distinct", f"it is pick {rank:,} of {total:,}")
        return
    detail = f"rule {rank:,} of {total:,} by {measure} ({shown(fate.rule[measure])})"
    detail += f", and top is {settings.top:,}" if settings.top else ""
    if fate.dropped_by == "top":
        because = f"it is not among the first {settings.top:,}"
        trace.failed("top", because, {"top": rank}, detail)
    else:
        trace.passed("top", detail)
