"""A study's page, figures and tables. Start with `files.py`."""
