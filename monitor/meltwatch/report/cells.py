"""A value as a cell of a CSV file."""


def as_cell(value: object) -> object:
    """Return the value as it is to be written. A spreadsheet would run a text such as =A1 as a formula."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
