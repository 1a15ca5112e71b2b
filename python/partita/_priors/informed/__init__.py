"""The informed partition model."""
