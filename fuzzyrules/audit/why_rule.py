"""A rule's way through the choosing options, in the order in which they act."""

from fractions import Fraction

import polars as pl

from fuzzyrules.audit.explanation import Fix, Trail, compared, rounded_down, shown
from fuzzyrules.audit.items import Item, exact
from fuzzyrules.audit.question import Question
from fuzzyrules.audit.why_levels import Counts
from fuzzyrules.schemas.names import listing
from fuzzyrules.schemas.parsing import plain
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.tasks.rules.choosing import Fate, fate_of
from fuzzyrules.tasks.rules.sides import may_stand
from fuzzyrules.tasks.rules.significance import rules_tested
from fuzzyrules.tasks.rules.stage import RULES, RULES_FILE
from fuzzyrules.tasks.rules.table import Mined
from fuzzyrules.tasks.text import words


def follow_rule(trail: Trail, rule: Question, counts: Counts) -> None:
    settings = trail.settings
    if not settings.rules:
        trail.failed("rules", "the run made no rules", [("--rules",)], "rules were not asked for")
    _check_sides(trail, rule)
    _check_measures(trail, rule, counts)
    if trail.cause is None and (fate := _published(trail, rule) or _replayed(trail, rule)):
        _check_significance(trail, fate)
        if fate.dropped_by != "significance":
            _check_redundancy(trail, fate)
        if "p_productive" in fate.rule:
            _check_productive(trail, rule, fate, counts)
        if fate.dropped_by == "distinct":
            _tell_unpicked(trail)
        if fate.rank is not None:
            _check_rank(trail, fate, fate.rank)


def _check_sides(trail: Trail, rule: Question) -> None:
    run, settings, numbers = trail.run, trail.settings, trail.items.numbers
    for side in SIDES:
        if settings.rules and (patterns := getattr(settings, side)):
            allowed = may_stand(side, settings, run.table.columns, run.search.all_items)
            barred = [item for item in getattr(rule, side) if not allowed[numbers[item]]]
            given = f"--{side} allows only {listing(patterns)}"
            if barred:
                because = f"{trail.in_words(barred[:1])} may not stand in the {side}"
                trail.failed(side, because, None, f"{given}, and not {trail.braced(barred)}")
            else:
                trail.passed(side, given)
    size, most = len(rule.consequent), settings.max_consequent
    if most and size > most:
        detail = f"the consequent has {size} items, and max_consequent is {most}"
        fix: Fix = [("--max-consequent", str(size))]
        trail.failed("max_consequent", "its consequent is too long", fix, detail)


def _check_measures(trail: Trail, rule: Question, counts: Counts) -> None:
    items, settings = trail.items, trail.settings
    rows = items.run.manifest["rows"]
    both, given, then = (counts[part] for part in (rule.items, rule.antecedent, rule.consequent))
    trail.figures |= {"antecedent_count": float(given), "consequent_count": float(then)}
    if not given or not then:
        return
    divisors = items.divisor(rule.items), items.divisor(rule.antecedent)
    confidence, lift = both / divisors[0] / (given / divisors[1]), both * rows / (given * then)
    measures = {"confidence": confidence, "row_confidence": both / given, "lift": lift}
    trail.figures |= {name: float(value) for name, value in measures.items()}
    above, below = shown(both), shown(given)
    if settings.weighting != "none":
        above, below = f"({above} / {divisors[0]:,})", f"({below} / {divisors[1]:,})"
    detail = "the support of both sides over that of the antecedent"
    _check_threshold(trail, "confidence", detail, f"{above} / {below}", confidence)
    if divisors[0] != divisors[1]:
        sums = f"row_confidence = {_ratio(both, given)}"
        trail.remark("min_confidence", "the consequent's larger n(D) lowers it", sums)
    detail = "count × N over the product of the sides' counts"
    sums = f"{shown(both)} × {rows:,} / ({shown(given)} × {shown(then)})"
    _check_threshold(trail, "lift", detail, sums, lift)


def _check_threshold(trail: Trail, measure: str, detail: str, sums: str, value: Fraction) -> None:
    check = f"min_{measure}"
    if (least := getattr(trail.settings, check)) is None:
        trail.remark(check, detail, f"{sums} = {shown(value)}")
        return
    sums += f" = {compared(value, Fraction(least))} {check} = {plain(least)}"
    if value >= Fraction(least):
        trail.passed(check, detail, sums)
    else:
        fix: Fix = [(f"--min-{measure}", plain(rounded_down(value)))]
        trail.failed(check, f"its {measure} is too low", fix, detail, sums)


def _published(trail: Trail, rule: Question) -> Fate | None:
    """Find the rule in rules.parquet. Its counts narrow the search before sides are compared."""
    rules = trail.run.entry(RULES).scan(RULES_FILE).with_row_index("rank", 1)
    same = {name: trail.figures[name] for name in ("count", "antecedent_count", "consequent_count")}
    rules = rules.filter(**same)
    for side in SIDES:
        rules = rules.filter(pl.col(side) == [item._asdict() for item in getattr(rule, side)])
    found = rules.collect(engine="streaming").to_dicts()
    return Fate(found[0], None, found[0]["rank"]) if found else None


def _replayed(trail: Trail, rule: Question) -> Fate | None:
    """Run the rules stage again, to learn which of its steps dropped the rule."""
    run, search = trail.run, trail.run.search
    numbers = {
        Item(*pair): number
        for number, pair in enumerate(search.vocabulary.frame["dimension", "value"].rows())
    }
    fate = fate_of(
        Mined(search.frequent, search.vocabulary, search.rows, search.columns),
        run.settings,
        [numbers[item] for item in rule.antecedent],
        [numbers[item] for item in rule.consequent],
        rules_tested(search, run.settings) if run.settings.tests_rules else (),
    )
    if fate is None or fate.dropped_by is None:
        detail = f"it passes every check, yet {RULES_FILE} lacks it; run `fuzzyrules verify`"
        trail.failed("rules", "the stored rules are wrong", None, detail)
        return None
    return fate


def _check_significance(trail: Trail, fate: Fate) -> None:
    run, settings = trail.run, trail.settings
    if settings.significance is None:
        return
    trail.figures |= {name: fate.rule[name] for name in ("p_value", "p_adjusted")}
    detail, sums = "Fisher's exact test", f"p = {fate.rule['p_value']:.4g}"
    if settings.correction != "none":
        tested = words.plural(run.manifest["rules_tested"], "rule")
        detail += f", corrected by {settings.correction} for {tested}"
        sums += f"; p_adjusted = {fate.rule['p_adjusted']:.4g}"
    level = f"significance = {plain(settings.significance)}"
    if fate.dropped_by == "significance":
        trail.failed("significance", "it is not significant", None, detail, f"{sums} > {level}")
    else:
        trail.passed("significance", detail, f"{sums} ≤ {level}")


def _check_redundancy(trail: Trail, fate: Fate) -> None:
    run = trail.run
    if fate.simpler is None:
        if run.settings.drop_redundant:
            trail.passed("drop_redundant", "no rule with part of its antecedent is as confident")
        return
    simpler = words.rule_in_words(fate.simpler, run.manifest["labels"])
    is_cut = (fate.simpler_rank or 0) > run.manifest["rules"]
    place = (
        f" (rule {fate.simpler_rank:,}{', which --top cut' * is_cut})" if fate.simpler_rank else ""
    )
    its, own = (
        _ratio(exact(rule["count"]), exact(rule["antecedent_count"]))
        for rule in (fate.simpler, fate.rule)
    )
    because = f"the simpler rule {simpler} makes it redundant"
    detail = f"{simpler}{place} is at least as confident"
    sums = f"its row_confidence {its} ≥ {own}"
    trail.failed("drop_redundant", because, [("--no-drop-redundant",)], detail, sums)


def _check_productive(trail: Trail, rule: Question, fate: Fate, counts: Counts) -> None:
    """Compare the rule with the most confident of those that have one condition fewer."""
    p, rows = fate.rule["p_productive"], Fraction(trail.run.manifest["rows"])
    trail.figures["p_productive"] = p
    known = Counts(counts) | {(): rows}
    rests = {item: tuple(own for own in rule.antecedent if own != item) for item in rule.antecedent}
    simpler = {
        item: (known[tuple(sorted([*rest, *rule.consequent]))], known[rest])
        for item, rest in rests.items()
    }
    item = max(simpler, key=lambda item: Fraction(*simpler[item]))
    detail = (
        f"row_confidence is {_ratio(counts[rule.items], counts[rule.antecedent])}, and without "
        f"{trail.in_words([item])} it is {_ratio(*simpler[item])}"
    )
    detail += "" if trail.settings.correction == "none" else "; p allows for all rules tested"
    is_dropped = fate.dropped_by == "productive"
    sums = f"p_productive = {p:.4g} {'>' if is_dropped else '≤'} {trail.settings.alpha:g}"
    if is_dropped:
        because = "one of its conditions adds no more than chance would"
        fix: Fix = [("--no-productive",)]
        trail.failed("productive", because, None if trail.settings.distinct else fix, detail, sums)
    else:
        trail.passed("productive", detail, sums)


def _tell_unpicked(trail: Trail) -> None:
    picked = words.plural(trail.run.manifest["rules"], "rule")
    detail = f"beside the {picked} picked, it explains too little more of its consequent"
    trail.failed("distinct", "it was not among the rules that add the most", None, detail)


def _ratio(above: Fraction, below: Fraction) -> str:
    return f"{shown(above)} / {shown(below)} = {shown(above / below)}"


def _check_rank(trail: Trail, fate: Fate, rank: int) -> None:
    run, settings = trail.run, trail.settings
    measure, total = settings.sort_by or "confidence", run.manifest["rules"]
    total += run.manifest["dropped"].get("top", 0)
    trail.figures["rank"] = rank
    if settings.distinct:
        trail.passed("distinct", f"it is pick {rank:,} of {total:,}")
        return
    detail = f"rule {rank:,} of {total:,} by {measure} ({shown(fate.rule[measure])})"
    detail += f", and top is {settings.top:,}" if settings.top else ""
    if fate.dropped_by == "top":
        because = f"it is not among the first {settings.top:,}"
        trail.failed("top", because, [("--top", str(rank))], detail)
    else:
        trail.passed("top", detail)
