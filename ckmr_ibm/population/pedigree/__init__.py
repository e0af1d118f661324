"""Who descends from whom, and the true kin that follow."""
