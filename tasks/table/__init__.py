"""The one way to read stored columns, and the facts about them."""
