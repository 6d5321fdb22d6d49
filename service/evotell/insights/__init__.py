"""What can be concluded from a study's trials. Nothing here changes a study."""
