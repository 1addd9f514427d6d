"""The check `new_rows`: whether a night brought enough rows for its day of the week."""

from math import sqrt
from statistics import median, median_low

from fuzzyrules.schemas.facts import Night
from fuzzyrules.schemas.names import listing, plural
from fuzzyrules.tasks.compare.arrivals import rows_by_file
from fuzzyrules.tasks.compare.checked_run import CheckedRun, Verdict, verdict
from fuzzyrules.tasks.compare.history import Arrival
from fuzzyrules.tasks.text.table_notes import demands_in_words

_WEEKS_BACK = (7, 14, 21, 28)
_DEVIATIONS = 3
_KEYS_BY_CHANCE = 10


def new_rows(checked: CheckedRun) -> Verdict:
    if checked.baseline is None:
        return True, checked.why_uncompared
    if not checked.arrived:
        since = f"There are no new rows since run {checked.baseline.run_id}"
        if checked.needs_no_new_rows:
            return True, f"{since}, but this run has other settings or is a rerun."
        is_closed = _is_closed_day(checked)
        return is_closed, since + ", as is usual on this day of the week" * is_closed + "."
    current = [(arrival, night) for arrival, night in checked.tonight if not arrival.is_backfill]
    if not current:
        return True, f"{checked.files(rows_by_file(checked.arrived))} filled in earlier days."
    largest = max((night["rows"] for night in checked.history.nights), default=0)
    recent = checked.earlier_new_rows  # one large run may only have caught up on missed days
    runs_daily = len(recent) < 2 or median_low(recent) < 2 * largest
    on_time = [(arrival, night) for arrival, night in current if not arrival.is_late]
    if not (checked.history.is_enough and runs_daily and on_time):
        return _enough_rows(checked, current, is_one_night=False)
    verdicts = [_enough_rows(checked, [pair], is_one_night=True) for pair in on_time]
    return verdict([detail for passed, detail in verdicts if not passed], verdicts[-1][1])


def _enough_rows(
    checked: CheckedRun, nights: list[tuple[Arrival, Night]], *, is_one_night: bool
) -> Verdict:
    history, settings = checked.history, checked.run.settings
    least_share = checked.threshold("new_rows")
    rows = sum(night["rows"] for _, night in nights)
    stored = rows_by_file(span for arrival, _ in nights for span in arrival.spans)
    detail = f"{checked.files(stored)} brought {plural(rows, 'new row')}"
    if 2 * rows < stored.total():
        window = checked.run.manifest["detected"].get("window")
        demands = demands_in_words(settings.where, window, settings.row_weight)
        detail += f" that {demands}, out of {stored.total():,}"
    usual = median_low(checked.earlier_new_rows) if checked.earlier_new_rows else None
    when, is_chance = "", False
    if is_one_night:
        night = nights[0][1]
        usual, when = _usual_on_that_day(checked, night["day"], usual)
        is_chance = sqrt(usual or 0) - sqrt(rows) < _DEVIATIONS * _spread(history.nights)
        groups = round(rows * median(past["size"] / past["rows"] for past in history.nights))
        if settings.group_by and night["size"] < least_share * groups - _KEYS_BY_CHANCE:
            keys = listing(settings.group_by)
            return False, (
                f"{detail} with {plural(night['size'], 'new key')} in {keys}, where so many rows "
                f"usually have about {groups:,}."
            )
    if usual is None:
        return rows > 0, f"{detail}."
    is_enough = rows >= least_share * usual or is_chance
    return is_enough, f"{detail}, where recent nights brought about {usual:,}{when}."


def _is_closed_day(checked: CheckedRun) -> bool:
    """Whether this day of the week brought no rows in any of the last weeks, while others did."""
    days = {night["day"] for night in checked.history.nights}
    weeks = [back for back in _WEEKS_BACK if checked.day - back >= min(days, default=checked.day)]
    has_stopped = not any(0 < checked.day - day < 7 for day in days)
    is_open = any(checked.day - back in days for back in weeks)
    return checked.history.is_enough and bool(weeks) and not is_open and not has_stopped


def _weeks_before(nights: list[Night], day: int) -> list[Night]:
    return [night for night in nights if day - night["day"] in _WEEKS_BACK]


def _usual_on_that_day(checked: CheckedRun, day: int, recent: int | None) -> tuple[int | None, str]:
    """Return the usual rows of this weekday, and a phrase for the detail if it rests on that."""
    nights, last = checked.history.nights, checked.history.nights[-1]
    if not (alike := _weeks_before(nights, day)):
        return recent, ""
    usual = median_low(night["rows"] for night in alike)
    due = median_low(night["rows"] for night in _weeks_before(nights, last["day"]) or [last])
    if last["rows"] < checked.threshold("new_rows") * due:  # a published fall may persist
        return round(usual * last["rows"] / due), ""
    if all(night["is_dated"] and night["is_one_run"] for night in alike):
        return usual, " on that day of the week"
    # Be lenient: the nights have no dates, so weekdays are guessed, or a day took several runs.
    return recent and min(recent, usual), ""


def _spread(nights: list[Night]) -> float:
    """Estimate the standard deviation of the square root of a night's rows, from week to week."""
    roots = {night["day"]: sqrt(night["rows"]) for night in nights}
    steps = [abs(root - roots[day - 7]) for day, root in roots.items() if day - 7 in roots]
    # Under a normal distribution the median step is about that. Chance alone gives 1/2.
    return max(0.5, median(steps or [0]))
