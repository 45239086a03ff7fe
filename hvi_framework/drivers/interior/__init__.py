"""The route of ``auto`` for large fits and penalties on a polyhedron."""
