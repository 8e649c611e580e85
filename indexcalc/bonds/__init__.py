"""Bond indices: the Canadian Select family and the Canadian Corporate index."""
