"""Tables with named columns: the one reader and the one writer."""
