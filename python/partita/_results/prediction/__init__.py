"""New rows, replicates and memberships."""
