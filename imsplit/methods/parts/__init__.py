"""What the published methods are composed of; `published` runs a recurrence written with the rest."""
