"""Making the store match a platform's own tables and files."""
