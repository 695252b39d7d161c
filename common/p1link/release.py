"""The project's release. It stands here because a node reports it, and has no package metadata."""

VERSION = "0.4.0"
