"""Study files: their keys, their units, and the antenna and ground that they describe."""
