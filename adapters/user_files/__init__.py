"""Text, tables and settings as people write and save them. All such input is read here."""
