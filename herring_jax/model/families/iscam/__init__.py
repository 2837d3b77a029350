"""The family `iscam`: the assessment model of Fisheries and Oceans Canada, with its quirks."""
