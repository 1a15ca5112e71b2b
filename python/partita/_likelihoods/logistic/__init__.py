"""Grouped logistic regression."""
