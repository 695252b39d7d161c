"""A meter's telegrams over TCP, for programs that read a P1 port."""
