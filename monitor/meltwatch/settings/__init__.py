"""What a lab can set, as validated values."""
