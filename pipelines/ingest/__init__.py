"""One source to typed, validated rows. Nothing here looks across sources."""
