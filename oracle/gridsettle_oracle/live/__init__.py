"""What the live oracle and the DSO each work out for themselves, by the same rules."""
