"""The machine that compiles: its processor, and its cache on disk."""
