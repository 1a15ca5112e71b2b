"""What every other layer uses: checks, errors, names, `Partition` and the trace."""
