"""Pictures and exported files."""
