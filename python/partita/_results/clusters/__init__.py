"""What the clusters of a partition are like."""
