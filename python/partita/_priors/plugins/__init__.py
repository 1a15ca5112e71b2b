"""The adapters for priors that are plugins."""
