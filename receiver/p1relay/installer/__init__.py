"""What `init` and `node install` write."""
