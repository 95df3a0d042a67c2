"""One module for each format that `overground export` writes."""
