"""Likelihoods for counts and categories."""
