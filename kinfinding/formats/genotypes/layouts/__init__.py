"""Genotypes in delimited text or a workbook: many layouts, turned into a few shapes."""
