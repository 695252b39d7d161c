"""The whole relay at work: a simulation, the real service, a broker, and a subscriber to watch."""
