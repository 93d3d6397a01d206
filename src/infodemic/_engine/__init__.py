"""From equations to machine code, and the loops that run it."""
