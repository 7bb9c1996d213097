"""Radioss: starter and engine, its fixed-width decks, listings and time histories."""
