"""Helpers that several built-in plugins use. They register nothing and are not public."""
