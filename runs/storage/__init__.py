"""The output folder: cubes, results and checkpoints."""
