"""The registers of each quarter hour, for years: what is kept, and what follows from it.

A `Recorder` turns a meter's readings into entries, and stores each day of them as a block. The
page reads them back through an `Archive`. Times are whole seconds since 1970. Nothing here does
I/O of its own or reads a clock.
"""
