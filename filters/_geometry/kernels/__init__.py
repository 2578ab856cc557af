"""The compiled searches along a period's path."""
