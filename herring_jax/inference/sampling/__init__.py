"""Drawing from a posterior with NUTS, and judging the draws."""
