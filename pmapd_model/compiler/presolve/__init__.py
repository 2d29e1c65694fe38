"""An assembly goes in. Fewer rows and columns come out, with the way back from each."""
