"""The monitor's analysis, for a file."""

from meltwatch.offline.analysis import AnalysisOptions, analyze_log, parse_limits, result, settings_for
from meltwatch.offline.upload import analyze_upload

__all__ = ["AnalysisOptions", "analyze_log", "analyze_upload", "parse_limits", "result", "settings_for"]
