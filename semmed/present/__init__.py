"""Summaries, figures, reports and explanations."""
