"""Planck's law, temperature scales, signal to temperature, transfers and their budgets. No I/O."""
