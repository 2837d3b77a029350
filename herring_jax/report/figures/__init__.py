"""The figures. Each function takes records or tables, and returns a matplotlib figure."""
