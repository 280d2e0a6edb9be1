"""Cuts for covering rows that need no upper bound."""
