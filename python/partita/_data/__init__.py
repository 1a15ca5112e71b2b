"""The one input layer: from a user's table or arrays to validated rows, units and times."""

from partita._data.table import Domain, Observations, Roles, Table

__all__ = ["Domain", "Observations", "Roles", "Table"]
