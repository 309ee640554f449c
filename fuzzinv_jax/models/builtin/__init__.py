"""The published models. They are declared as a user's own are."""
