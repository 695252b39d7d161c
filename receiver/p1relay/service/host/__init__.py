"""The service and its operating system: users, locks, descriptors, signals and systemd."""
