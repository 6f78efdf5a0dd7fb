"""Cases as tables: CSV files and workbooks, in pgflex's own layout or the study's."""
