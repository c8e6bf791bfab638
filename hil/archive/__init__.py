"""The replay of many days or stations, as a chunk for each station and day."""
