"""`kind = "learned"`: an antenna and its instrument, known only from recordings."""
