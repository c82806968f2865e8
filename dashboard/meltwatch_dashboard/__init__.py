"""Pages and figures. They show results and compute none."""

from meltwatch_dashboard.app import mount

__all__ = ["mount"]
