"""Load: sources of any format become stored shards."""
