"""Relating clusters to a variable that they were not made from."""
