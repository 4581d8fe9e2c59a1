"""The joint distribution of all the variables, and its map to standard normal space."""
