"""SQLite storage of samples and results."""
