"""Problems with many minima, choices, idle parameters or plateaus."""
