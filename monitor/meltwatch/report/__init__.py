"""Results for people and for the record: HTML reports, plots, CSV, and a calibration as configuration."""
