"""Giving rows the shape to be mined: which rows count, their columns, and what one row is."""
