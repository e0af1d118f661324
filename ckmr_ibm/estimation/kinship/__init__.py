"""The chance that two animals are kin, with one function for each equation."""
