"""What text means, in a frame or a file: numbers, labels, dates and times."""
