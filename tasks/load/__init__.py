"""Load: sources of any format become shards of text rows."""
