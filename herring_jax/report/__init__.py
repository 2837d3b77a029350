"""Every figure and page."""
