"""The syntax of a binary DLMS message: A-XDR, the layouts of lists, and meter models."""
