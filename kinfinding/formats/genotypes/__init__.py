"""Genotype files and maps, read and written."""
