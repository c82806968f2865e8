"""Results for people and for the record: HTML reports, plots and CSV. It opens no file and no database."""
