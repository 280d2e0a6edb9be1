"""The hull of a pool: its bilinear rows together with the linear rows of its flows."""
