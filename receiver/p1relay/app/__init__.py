"""The gateway as a Home Assistant app: the folder that it is built from, and its start."""
