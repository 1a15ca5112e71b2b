"""Sums over all partitions under a centered prior, and choosing ψ from them."""
