"""SISCAH (Johnson et al. 2024), as Fisheries and Oceans Canada ran it for one area in 2024."""
