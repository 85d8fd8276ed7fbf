"""What every part needs of the computer and the user: errors, progress, files' text, cores and memory."""
