"""Likelihoods for normal responses."""
