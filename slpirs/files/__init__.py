"""Files: other people's channels, and saved results."""
