"""Regressions with effects of three kinds: each cluster's own, common ones and random ones."""
