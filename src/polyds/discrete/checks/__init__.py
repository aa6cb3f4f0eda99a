"""What may cost a solve its accuracy: poor cells, and data that the mesh cannot follow."""
