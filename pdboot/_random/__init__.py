"""The frozen random stream, and the tiles in which it draws."""
