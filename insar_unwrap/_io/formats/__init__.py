"""One module for each format, and the table that picks one."""
