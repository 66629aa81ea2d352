"""Shows a design: the report page, its tables and its figures."""
