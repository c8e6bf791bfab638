"""What the bytes mean: Construct layouts that parse and build, and receiver profiles."""
