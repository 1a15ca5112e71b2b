"""Adapters that give a plugin object the inner interface of a built-in."""
