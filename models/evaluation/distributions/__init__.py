"""The distribution of a return, its measures, and the levels of its quantiles."""
