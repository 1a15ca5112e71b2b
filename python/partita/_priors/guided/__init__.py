"""Groups made of clusters, guided by statements that may be wrong."""
