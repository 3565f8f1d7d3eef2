"""The row level of expressions, which is evaluated once, on the columns as pandas has them."""
