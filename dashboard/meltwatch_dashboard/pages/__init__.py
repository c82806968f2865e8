"""One module for each page: a `layout`, and a `Board` if parts of the page follow the monitor."""
