"""Models with binary, count or ordered variables. Their likelihood is a product over equations."""
