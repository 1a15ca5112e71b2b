"""Whether the chains agree."""
