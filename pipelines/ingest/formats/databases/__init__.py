"""A query in place of a file: SQLite, PostgreSQL, or whatever else SQLAlchemy can reach."""
