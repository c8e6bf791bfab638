"""NovAtel WAAS G-III native frames, as far as public source code describes them."""

#: The bytes that open a CORRDATA entry. No public source says what is where in them.
IDENTITY_BYTES = 12
