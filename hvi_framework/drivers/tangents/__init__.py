"""The route of ``auto`` for a black box on a polyhedron."""
