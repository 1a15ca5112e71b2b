"""Summaries of partitions drawn by any sampler."""
