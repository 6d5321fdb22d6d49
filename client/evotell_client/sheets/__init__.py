"""Files as people and spreadsheets save them. Nothing here knows of studies."""
