"""The operating model and the simulation-estimation experiment of Fu et al. (2004)."""
