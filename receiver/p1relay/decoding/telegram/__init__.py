"""The syntax of a text telegram."""
