"""From a file as somebody saved or pasted it to the bytes that the port sent."""
