"""Rules: made from frequent itemsets, measured and chosen."""
