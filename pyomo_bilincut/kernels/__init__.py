"""How the compiled routines are built, kept and loaded."""
