"""Reading and checking a config. Nothing here imports Numba, VTK or Matplotlib."""
