"""The summary screen shows what each well-known table is known for."""

import fuzzyrules
from tests.paths import DATA, shared


def test_titanic_tells_of_women_children_and_first_class():
    shown = repr(fuzzyrules.mine(DATA / "titanic.csv"))
    for antecedent in ("Sex=Female", "Age=Child", "Class=1st"):
        assert f"  {antecedent} ⇒ Survived=Yes" in shown


def test_mushroom_tells_of_odor():
    shown = repr(fuzzyrules.mine(shared("tables/mushroom.csv.gz")))
    assert "  odor=none ⇒ class=edible" in shown
