"""A folder that gains and loses files, night after night."""

import pytest

import fuzzyrules
from tests.results import assert_same, frame_of, itemsets_of, per_level, recomputed
from tests.tables import random_rows

SETTINGS = {"lambda_": 3, "beta": "2%"}
DAY = random_rows(1, 100, [2, 3, 3])


class Nights:
    def __init__(self, folder, store):
        self.folder, self.store = folder, store
        folder.mkdir()

    def add(self, name, rows):
        frame_of(rows).write_csv(self.folder / f"{name}.csv")

    def mine(self, **changes):
        result = fuzzyrules.mine(self.folder, store=self.store, **SETTINGS | changes)
        assert_same(result, fuzzyrules.mine(self.folder, **SETTINGS | changes))
        return result


@pytest.fixture
def nights(tmp_path, store):
    nights = Nights(tmp_path / "days", store)
    for day in range(3):
        nights.add(day, DAY[day:] + DAY[:day])
    nights.mine()
    return nights


def test_a_new_file_is_the_only_one_parsed_and_counted(nights):
    nights.add(3, DAY[::-1])
    result = nights.mine()
    assert (result.manifest["rows"], result.manifest["rows_read"]) == (400, 100)
    assert per_level(result, "shards_counted") == [1, 1, 1]


def test_a_removed_file_drops_out_with_no_counting(nights):
    (nights.folder / "0.csv").unlink()
    result = nights.mine()
    assert (result.manifest["rows"], result.manifest["rows_read"]) == (200, 0)
    assert not any(per_level(result, "counted"))


def test_two_files_with_the_same_rows_both_count(nights):
    before = itemsets_of(nights.mine())
    nights.add("copy", DAY)
    after = itemsets_of(nights.mine())
    assert {one: count / 4 for one, (count, _) in after.items()} == {
        one: count / 3 for one, (count, _) in before.items()
    }


def test_a_new_value_rescales_its_column(nights):
    count, support = itemsets_of(nights.mine())[(("c0", "v0"),)]
    assert support == count / 2
    nights.add(3, [DAY[0] | {"c0": "a new first value"}])
    assert itemsets_of(nights.mine())[(("c0", "v0"),)] == (count, count / 3)


def test_a_column_pushed_past_lambda_touches_no_old_shard(nights):
    nights.add(3, [DAY[0] | {"c1": "a fourth value"}])
    result = nights.mine()
    assert result.dimensions["qualified"].to_list() == [True, False, True]
    assert per_level(result, "shards_counted") == [1, 1]


def test_a_rare_item_that_turns_frequent_is_counted_on_old_shards(nights):
    nights.add(3, [DAY[0] | {"c0": "rare"}])
    assert (("c0", "rare"),) not in itemsets_of(nights.mine())
    nights.add(4, [row | {"c0": "rare"} for row in DAY])
    result = nights.mine()
    assert itemsets_of(result)[(("c0", "rare"),)][0] == 101
    assert per_level(result, "shards_counted")[:2] == [1, 5]


def test_one_file_that_grows_recounts_only_its_last_shards(tmp_path, store):
    path = tmp_path / "log.csv"
    for days in (3, 4):
        frame_of([row for day in range(days) for row in DAY[day:] + DAY[:day]]).write_csv(path)
        result = fuzzyrules.mine(path, store=store, shard_rows=100, **SETTINGS)
    assert per_level(result, "shards_counted") == [1, 1, 1]


def test_keep_runs_bounds_the_store_and_keeps_it_incremental(nights):
    for day in range(3, 7):
        (nights.folder / f"{day - 3}.csv").unlink()
        nights.add(day, DAY[day:] + DAY[:day])
        assert per_level(nights.mine(keep_runs=1), "shards_counted") == [1, 1, 1]
    assert len(list((nights.store / "runs").iterdir())) == 1
    assert len(list((nights.store / "stages" / "rows").iterdir())) == 3
    assert recomputed(nights.mine()) == {}
