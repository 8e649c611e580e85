"""Vendor feeds: paced, delayed, and spelled in each vendor's style."""
