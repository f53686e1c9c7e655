"""From a file of any format to a table or a matrix."""
