"""What the reward pays as more households become prosumers."""
