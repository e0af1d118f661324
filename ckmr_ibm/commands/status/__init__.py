"""The commands of `ckmr status`."""
