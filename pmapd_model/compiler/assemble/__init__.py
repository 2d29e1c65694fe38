"""A model goes in. One matrix comes out, with limits on its rows and bounds on its columns."""
