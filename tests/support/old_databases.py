"""Databases as earlier releases left them."""

import gzip
import tempfile
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from peaktrack_service.storage import schema, tables

FIXTURES = Path(__file__).parents[1] / "fixtures"


def restore(folder, db):
    """Fill the empty database `db` with the one in a folder of fixtures, in that one's format."""
    content = gzip.decompress((FIXTURES / folder / "peaktrack.db.gz").read_bytes())
    if "://" not in str(db):
        Path(db).write_bytes(content)
        return
    with tempfile.TemporaryDirectory() as scratch:
        (file := Path(scratch, "old.db")).write_bytes(content)
        urls = (f"sqlite:///{file}", sa.make_url(db).set(drivername="postgresql+psycopg"))
        source, target = (sa.create_engine(url, poolclass=sa.NullPool) for url in urls)
        with source.connect() as sqlite, target.begin() as postgres:
            _copy(sqlite, postgres)


def _copy(sqlite, postgres):
    config = Config(attributes={"connection": postgres})
    config.set_main_option("script_location", str(Path(schema.__file__).with_name("migrations")))
    command.upgrade(config, sqlite.exec_driver_sql(f"SELECT version_num FROM {tables.VERSION_TABLE}").scalar())
    (old := sa.MetaData()).reflect(postgres)
    for table in old.sorted_tables:
        if table.name != tables.VERSION_TABLE and (rows := sqlite.execute(table.select()).mappings().all()):
            postgres.execute(table.insert(), [dict(row) for row in rows])
    postgres.exec_driver_sql(
        "SELECT setval(pg_get_serial_sequence('peaktrack_sessions', 'id'), max(id)) FROM peaktrack_sessions"
    )
