"""Finding every minimum that matters."""
