"""What avionics send: ARINC 429 words and GDL 90 messages."""
