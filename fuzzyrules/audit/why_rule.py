"""A rule's way through the choosing options, in the order in which they act."""

from fractions import Fraction
from itertools import permutations, product

import polars as pl

from fuzzyrules.audit.explanation import Trace, compared, shown
from fuzzyrules.audit.items import Item, exact
from fuzzyrules.audit.question import Question
from fuzzyrules.audit.why_itemset import Counts
from fuzzyrules.schemas.beta import rounded_down
from fuzzyrules.schemas.job import Job
from fuzzyrules.schemas.names import item_name, listing
from fuzzyrules.schemas.parsing import plain
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.tasks.encode.stage import encode
from fuzzyrules.tasks.rules.choosing import Fate, fate_of
from fuzzyrules.tasks.rules.evidence import Evidence
from fuzzyrules.tasks.rules.sides import may_stand
from fuzzyrules.tasks.rules.significance import rules_tested
from fuzzyrules.tasks.rules.stage import RULES, RULES_FILE, evidence_of
from fuzzyrules.tasks.rules.trivial import Structure
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text import words
from fuzzyrules.tasks.validate.stage import VALIDATE


def follow_rule(trace: Trace, rule: Question, counts: Counts) -> None:
    settings = trace.settings
    if not settings.rules:
        trace.failed("rules", "the run made no rules", {"rules": True}, "rules were not asked for")
    _check_sides(trace, rule)
    _check_measures(trace, rule, counts)
    if trace.cause is None and (fate := _published(trace, rule) or _replayed(trace, rule)):
        _check_significance(trace, fate)
        if fate.dropped_by != "significance" and settings.drop_trivial:
            _check_trivial(trace, rule, fate)
        if fate.dropped_by not in ("significance", "drop_trivial"):
            _check_redundancy(trace, fate)
        if "p_productive" in fate.rule:
            _check_productive(trace, rule, fate, counts)
        if fate.dropped_by == "distinct":
            _fail_as_unpicked(trace)
        if fate.rank is not None:
            _check_rank(trace, fate, fate.rank)


def _check_sides(trace: Trace, rule: Question) -> None:
    run, settings, numbers = trace.run, trace.settings, trace.items.numbers
    for side in SIDES:
        if settings.rules and (patterns := getattr(settings, side)):
            allowed = may_stand(side, settings, run.table.columns, run.search.all_items)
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


def _replayed(trace: Trace, rule: Question) -> Fate | None:
    """Run the rules stage again, to learn which of its steps dropped the rule."""
    run, search = trace.run, trace.run.search
    numbers = {
        Item(*pair): number
        for number, pair in enumerate(search.vocabulary.frame["dimension", "value"].rows())
    }
    evidence = _evidence(run)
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


def _evidence(run: StoredRun) -> Evidence:
    run.entries("encode")  # refuses a run whose items are damaged
    session = Session(Job(None, run.settings, run.manifest["configuration"]), run.store)
    encoded = encode(session, run.table, run.search.qualified.facts).output
    return evidence_of(session, run.search, encoded, run.entry(VALIDATE).facts["decimal"])


def _check_significance(trace: Trace, fate: Fate) -> None:
    run, settings = trace.run, trace.settings
    if settings.significance is None:
        return
    trace.figures |= {name: fate.rule[name] for name in ("p_value", "p_adjusted")}
    detail, sums = "Fisher's exact test", f"p = {fate.rule['p_value']:.4g}"
    if settings.correction != "none":
        tested = words.plural(run.manifest["rules_tested"], "rule")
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
    is_cut = (fate.simpler_rank or 0) > run.manifest["rules"]
    place = (
        f" (rule {fate.simpler_rank:,}{', which --top cut' * is_cut})" if fate.simpler_rank else ""
    )
    simpler_ratio, ratio = (
        _ratio(exact(rule["count"]), exact(rule["antecedent_count"]))
        for rule in (fate.simpler, fate.rule)
    )
    because = f"the simpler rule {simpler} makes it redundant"
    detail = f"{simpler}{place} is at least as confident"
    sums = f"its row_confidence {simpler_ratio} ≥ {ratio}"
    trace.failed("drop_redundant", because, {"drop_redundant": False}, detail, sums)


def _check_productive(trace: Trace, rule: Question, fate: Fate, counts: Counts) -> None:
    """Compare the rule with the most confident of those that have one condition fewer."""
    p, rows = fate.rule["p_productive"], Fraction(trace.run.manifest["rows"])
    trace.figures["p_productive"] = p
    known = Counts(counts) | {(): rows}
    rests = {item: tuple(sorted({*rule.antecedent} - {item})) for item in rule.antecedent}
    simpler = {
        item: (known[tuple(sorted([*rest, *rule.consequent]))], known[rest])
        for item, rest in rests.items()
    }
    item = max(simpler, key=lambda item: Fraction(*simpler[item]))
    detail = (
        f"row_confidence is {_ratio(counts[rule.items], counts[rule.antecedent])}, and without "
        f"{trace.in_words([item])} it is {_ratio(*simpler[item])}"
    )
    detail += "" if trace.settings.correction == "none" else "; p allows for all rules tested"
    is_dropped = fate.dropped_by == "productive"
    sums = f"p_productive = {p:.4g} {'>' if is_dropped else '≤'} {trace.settings.alpha:g}"
    if is_dropped:
        because = "one of its conditions adds no more than chance would"
        fix = None if trace.settings.distinct else {"productive": False}
        trace.failed("productive", because, fix, detail, sums)
    else:
        trace.passed("productive", detail, sums)


def _fail_as_unpicked(trace: Trace) -> None:
    picked = words.plural(trace.run.manifest["rules"], "rule")
    detail = f"beside the {picked} picked, it explains too little more of its consequent"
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
