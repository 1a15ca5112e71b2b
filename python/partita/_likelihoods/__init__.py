"""Models for the data of a cluster."""
