"""Statistics on plain arrays. Nothing here knows of studies, the database or the protocol."""
