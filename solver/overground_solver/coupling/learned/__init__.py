"""An antenna learned from recordings over known grounds. Equations L1... are in docs/learned.md."""
