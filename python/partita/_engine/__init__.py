"""Binding a model to its data, and running its chains."""
