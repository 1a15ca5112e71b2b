"""Sums over all partitions under a centered prior, exact or by tempering."""
