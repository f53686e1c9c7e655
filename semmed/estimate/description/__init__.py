"""What was fitted, to whom and how. Code past `estimate` reads this, and never asks which estimator ran."""
