"""A live run as it happened: the bytes of each source, and a journal that orders them."""
