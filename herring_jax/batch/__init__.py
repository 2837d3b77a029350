"""Many jobs, run locally or on a cluster, that resume where they stopped."""
