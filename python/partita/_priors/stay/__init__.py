"""Models of which units stay where they were."""
