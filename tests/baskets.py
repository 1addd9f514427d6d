"""Random baskets, and their itemsets by the definition."""

import collections
import random
from itertools import combinations

from tests.results import itemsets_of

BASKETS = {"baskets": True, "weighting": "none"}


def random_baskets(seed, size, products=600):
    draw, weights = random.Random(seed), [1 / rank for rank in range(1, products + 1)]
    return [
        [f"p{number}" for number in draw.choices(range(products), weights, k=draw.randint(1, 8))]
        for _ in range(size)
    ]


def write(path, lists):
    path.write_text("".join(",".join(basket) + "\n" for basket in lists))
    return path


def by_definition(lists, least):
    counts = collections.Counter(
        subset
        for basket in lists
        for level in range(1, len(basket) + 1)
        for subset in combinations(sorted(set(basket)), level)
    )
    return {itemset: count for itemset, count in counts.items() if count >= least}


def counts_of(result):
    found = itemsets_of(result).items()
    return {tuple(value for _, value in itemset): count for itemset, (count, _) in found}
