"""What can be done with the draws of a run."""
