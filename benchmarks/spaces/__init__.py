"""Problems with conditional parameters and rules."""
