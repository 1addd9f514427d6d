"""The level-wise search: join, prune, count, filter."""
