"""What `demo` adds to a simulation: a broker, and a subscriber to watch it."""
