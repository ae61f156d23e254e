"""Monte Carlo studies: the runner, its result, and checkpoints."""
