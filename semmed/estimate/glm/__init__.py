"""Models in which some equations have a family. Their likelihood is a product over equations."""
