"""The columns and structure of data frames."""
