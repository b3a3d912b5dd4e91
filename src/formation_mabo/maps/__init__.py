"""Free space: circles, polygons, the arena and a map, as one description."""
