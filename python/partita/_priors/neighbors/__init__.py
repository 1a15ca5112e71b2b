"""The prior under which neighbours tend to share a cluster."""
