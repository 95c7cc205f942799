"""Public trees: games such as poker, in which everything after the first deal is public."""
