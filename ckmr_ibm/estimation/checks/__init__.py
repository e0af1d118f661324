"""Tests of the assumptions of a fit. See docs/methods/checks.md."""
