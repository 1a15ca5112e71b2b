"""The likelihood for any table."""
