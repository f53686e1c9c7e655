"""Documents: the summary, the derivation, and their words, numbers and markup."""
