"""Results on disk: folders, locks, provenance, and the files that a scenario names."""
