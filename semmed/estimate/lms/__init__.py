"""Latent moderated structural equations (Klein and Moosbrugger, 2000)."""
