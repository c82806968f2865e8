"""The one reader of files: whole logs, plain tables, and logs that are still being written."""

from meltwatch.ingest.logs.lines import LineReader, Reading, row_identities
from meltwatch.ingest.logs.log import Chosen, Log, read_log
from meltwatch.ingest.logs.options import LogOptions
from meltwatch.ingest.logs.table import Table, read_table

__all__ = ["Chosen", "LineReader", "Log", "LogOptions", "Reading", "Table", "read_log", "read_table", "row_identities"]
