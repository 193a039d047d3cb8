"""The fast method for tails of affine losses: Newton steps with no scenario in them, and a certificate."""
