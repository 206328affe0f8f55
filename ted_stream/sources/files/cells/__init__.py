"""Tables of cells, and the numbers and time stamps in them."""
