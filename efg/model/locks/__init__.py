"""Games in which some infosets are locked, or in which every action has a minimum probability."""
