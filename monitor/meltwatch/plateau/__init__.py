"""Finding plateaus and their points of inflection. No I/O."""
