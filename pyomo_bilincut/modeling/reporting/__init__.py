"""What a transformation did, in the user's terms."""
