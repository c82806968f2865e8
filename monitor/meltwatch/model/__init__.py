"""What all other packages speak of: samples, results, flags, cells and units."""

from meltwatch.model.results import *  # noqa: F403
