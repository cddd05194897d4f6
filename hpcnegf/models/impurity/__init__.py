"""A site with all of its many-body states, coupled to its surroundings in the lowest order."""
