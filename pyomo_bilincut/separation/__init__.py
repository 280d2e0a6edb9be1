"""Given a row and a point, find a violated cut."""
