"""A method on a mesh: numbering, forms and conditions, giving operators and loads."""
