"""Games in which some infosets are locked to given play, or in which every action trembles."""
