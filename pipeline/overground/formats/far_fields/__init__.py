"""Far fields as field solvers export them. Each reader returns a `Pattern` for each frequency."""
