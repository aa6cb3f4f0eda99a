"""What may cost a solve its accuracy: bad cells, and coefficients that the mesh cannot take."""
