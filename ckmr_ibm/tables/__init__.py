"""The columns and readers of fishery tables, which docs/input-files.md describes."""
