"""Divisor equity indices. Section numbers are those of the SOLBKSEW guideline."""
