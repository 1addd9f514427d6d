"""How rows are stored. Only the load stage and `tasks.table` may import this."""
