"""Terms and domains go in. Blocks come out, each with its function and its distance."""
