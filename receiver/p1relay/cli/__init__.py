"""The `p1relay` command line.

Start with `main`, which imports each command from the module of the same name. A command parses its
options, calls the package that does the work, and prints the result. `options`, `parameters` and
`boards` hold what several commands share.
"""
