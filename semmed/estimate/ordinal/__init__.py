"""WLSMV: each ordered variable is a normal response cut at thresholds (Muthén, 1984)."""
