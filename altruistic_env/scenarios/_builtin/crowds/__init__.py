"""The scenarios in which many solid bodies share one space."""
