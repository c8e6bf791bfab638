"""What an SBAS L1 user holds from each GEO, and the corrections and bounds that follow."""
