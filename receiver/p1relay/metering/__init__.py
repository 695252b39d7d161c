"""Turns a meter's registers into totals that rise by what was consumed, and by nothing else."""
