"""A run's options by subject, each with its checks and with what follows from it."""
