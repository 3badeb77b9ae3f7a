"""The module paths of release 1.0, which copies of its notebooks import. Each passes on the names of its new place."""
