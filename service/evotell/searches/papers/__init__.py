"""The published algorithms. Their stored states go on exactly, in every later release."""
