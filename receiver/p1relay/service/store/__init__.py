"""What must outlive the process: unsent readings, frame counters, named values and history."""
