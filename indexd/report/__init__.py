"""`indexd report`: one index's history as a page that needs nothing but a browser."""
