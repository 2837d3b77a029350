"""Residuals, and refits that show how far an assessment can be trusted."""
