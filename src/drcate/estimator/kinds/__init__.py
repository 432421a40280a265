"""What each kind of fit adds to the summary, and which questions it refuses."""
