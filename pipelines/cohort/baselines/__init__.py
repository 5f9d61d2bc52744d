"""Who was at risk, and which cases count, under each baseline. Ids and rows end here."""
