"""Raw radio samples: their types and containers, and their way through the correlator."""
