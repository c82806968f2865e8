"""Live plateau analysis for fixed-point blackbodies."""
