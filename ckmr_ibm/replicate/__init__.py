"""One replicate: its stages in order, and their cache."""
