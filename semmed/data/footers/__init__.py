"""Rows that summarize other rows: totals and means under a table, above it, or under each of its blocks."""
