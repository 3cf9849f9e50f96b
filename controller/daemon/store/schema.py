"""The store's tables. The schema version is the number of migrations that have been applied.

A released migration is never edited: append another.
"""

import sqlite3
from contextlib import closing
from typing import NamedTuple

APPLICATION_ID = int.from_bytes(b"PkHd")

MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        # Means over each row. NULL is unknown, and so is any time that has no row.
        """CREATE TABLE history (
            start_s INTEGER NOT NULL, length_s INTEGER NOT NULL CHECK (length_s > 0),
            load_kw REAL, solar_kw REAL, grid_kw REAL, battery_kw REAL, soc_percent REAL,
            temperature_c REAL, humidity_pct REAL, spot_price REAL, solar_forecast_kw REAL,
            PRIMARY KEY (start_s, length_s)) WITHOUT ROWID""",
        # By day and not by period, so that no rollover, true or false, deletes a peak.
        # `day` holds the charge's bucket, which for a mean of the top intervals is an instant.
        """CREATE TABLE peaks (
            meter TEXT NOT NULL, day INTEGER NOT NULL, peak_kw REAL NOT NULL,
            PRIMARY KEY (meter, day)) WITHOUT ROWID""",
        # The open intervals, and what adapters remember.
        "CREATE TABLE notes (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID",
        """CREATE TABLE overrides (
            key TEXT PRIMARY KEY, value TEXT NOT NULL, expires_s REAL NOT NULL) WITHOUT ROWID""",
        "CREATE TABLE feeds (key TEXT PRIMARY KEY, value TEXT NOT NULL, fetched_s REAL NOT NULL)",
    ),
    ("ALTER TABLE history ADD COLUMN export_spot_price REAL",),
    (
        # Flexible loads' sessions. `seen_s` is when the load was last known to be plugged in.
        """CREATE TABLE sessions (
            load TEXT NOT NULL, plugged_s REAL NOT NULL, ready_by_s REAL NOT NULL,
            energy_kwh REAL NOT NULL, delivered_kwh REAL NOT NULL, seen_s REAL NOT NULL,
            ended INTEGER NOT NULL, PRIMARY KEY (load, plugged_s)) WITHOUT ROWID""",
    ),
)


class ColumnSpec(NamedTuple):
    """A column as the migrations declare it."""

    name: str
    declared_type: str
    is_required: bool
    is_key: bool


def migrate(connection: sqlite3.Connection, from_version: int) -> None:
    """Apply the migrations after `from_version`, within the caller's transaction."""
    for migration in MIGRATIONS[from_version:]:
        for statement in migration:
            connection.execute(statement)
    connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")


def tables() -> dict[str, list[ColumnSpec]]:
    """The columns of each table in the current schema."""
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as blank:
        migrate(blank, 0)
        names = blank.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        query = 'SELECT name, type, "notnull" OR pk, pk > 0 FROM pragma_table_info(?)'
        return {
            name: list(map(ColumnSpec._make, blank.execute(query, [name]))) for (name,) in names
        }
