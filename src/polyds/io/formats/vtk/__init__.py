"""VTK files, through PyVista."""
