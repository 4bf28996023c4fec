"""The GSD format of trajectories and checkpoints."""
