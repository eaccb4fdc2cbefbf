"""A run in a browser: the live page, its JSON API and metrics, and the report."""
