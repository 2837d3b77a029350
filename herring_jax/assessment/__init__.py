"""One stock and one model, as a plain record of estimates and checks; and the run folder."""
