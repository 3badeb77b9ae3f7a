"""The explorer, and the drawing chores of the lessons."""
