"""Running a model's chains, and what can be done with their draws."""
