"""Choosing a prior's strength by what it means."""
