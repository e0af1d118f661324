"""Files as people save them, read into a grid of text cells."""
