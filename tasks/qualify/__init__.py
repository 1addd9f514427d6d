"""Qualify: choose the dimensions to mine, and list their items."""
