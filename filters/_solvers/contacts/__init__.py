"""The constraints that keep bodies apart. A contact is a body and something near it, and makes one row."""
