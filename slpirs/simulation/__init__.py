"""Monte Carlo studies: schemes, trials, the cache and statistics."""
