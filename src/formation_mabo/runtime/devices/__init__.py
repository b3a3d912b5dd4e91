"""Other people's topics: bases, sensors, localisers, maps and simulators."""
