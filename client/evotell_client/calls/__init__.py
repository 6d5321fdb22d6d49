"""What each call of a client or a study does, as a flow (see `exchange`)."""
