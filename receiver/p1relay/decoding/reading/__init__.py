"""What a message means, whatever its syntax: fields, units, totals and time."""
