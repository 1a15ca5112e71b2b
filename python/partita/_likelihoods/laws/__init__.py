"""The distributions of responses given the clusters."""
