"""Fixed pictures, drawn with matplotlib from datasets that are computed elsewhere."""
