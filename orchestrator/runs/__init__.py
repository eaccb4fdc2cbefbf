"""A run as data: its records, what they add up to, and the directory that keeps them."""
