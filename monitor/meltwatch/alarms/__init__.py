"""Alarm conditions and their life cycle. No I/O."""
