"""The tick path: from live prices to live levels."""
