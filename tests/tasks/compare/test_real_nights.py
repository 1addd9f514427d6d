"""Two weeks of the replay in benchmarks/nights.py, with the blizzard of 8 February 2013."""

from datetime import date

import pytest

from benchmarks import nights
from benchmarks.replay import Job, flights_by_day

pytestmark = pytest.mark.slow

FAULTS_ON, LAST_DAY = date(2013, 2, 5), date(2013, 2, 14)
AFTER_THE_BLIZZARD = date(2013, 2, 9)


@pytest.mark.parametrize("settings", [nights.FIVE_COLUMNS, None], ids=["five columns", "init"])
def test_only_the_blizzard_and_the_planted_faults_stand_out(tmp_path, settings):
    job = Job(tmp_path, flights_by_day())
    job.first_load(nights.END_OF_JANUARY, settings)
    for day in job.each_night(LAST_DAY):
        if day == FAULTS_ON:
            outcomes = {name: job.try_out(fault) for name, fault in nights.FLIGHT_FAULTS.items()}
            assert [name for name, run in outcomes.items() if run["status"] != "held"] == []
            assert nights.leads(job.try_out(nights.steady_rule_falls))
    assert job.held.keys() == {nights.BLIZZARD}
    assert job.notable.keys() - {AFTER_THE_BLIZZARD} == {nights.BLIZZARD}
