"""One solve shared among processes: a race, and then parts of the box."""
