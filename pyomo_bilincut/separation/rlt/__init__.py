"""Products of linear rows with variables: the reformulation-linearisation technique."""
