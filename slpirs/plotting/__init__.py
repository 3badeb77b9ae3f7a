"""Results as pictures: `plot`, the published figures, and the look of each scheme."""
