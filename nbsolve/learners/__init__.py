"""The regret engines: both players' regrets and average strategies, for each kind of game."""
