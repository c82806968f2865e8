"""From signals to temperatures, and from a plateau to a lamp's irradiance. No I/O."""
