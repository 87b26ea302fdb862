"""An adapter table for each library. None imports its library: the notebook has by then."""
