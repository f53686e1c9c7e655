"""Normal-theory estimation from moments: least squares, maximum likelihood and FIML."""
