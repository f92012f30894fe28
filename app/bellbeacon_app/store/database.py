"""Opens and migrates the database, and hands out its transactions."""

from contextlib import AbstractContextManager
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import Connection, Engine, make_url
from sqlalchemy.exc import ArgumentError

from bellbeacon_app.errors import SetupError
from bellbeacon_app.settings import Settings
from bellbeacon_app.store import dialects

_PACKAGE = Path(__file__).resolve().parents[1]
_OLDEST_POSTGRESQL = 14


def describe_failure(error: BaseException) -> str:
    """The driver's own first line, without the statement."""
    cause = getattr(error, "orig", None) or error
    return str(cause).strip().partition("\n")[0] or type(cause).__name__


def _engine(settings: Settings) -> Engine:
    if settings.database_url is None:
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        return dialects.sqlite_engine(settings.data_dir / "beacon.sqlite")
    try:
        url = make_url(settings.database_url)
    except (ArgumentError, ValueError):
        raise SetupError("database-url must look like postgresql://USER@HOST/NAME") from None
    if url.get_backend_name() in ("postgresql", "postgres"):
        return dialects.postgresql_engine(url, settings.takeover_timeout)
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return dialects.sqlite_engine(Path(str(url.database)))
    raise SetupError("database-url must be postgresql://USER@HOST/NAME or sqlite:///FILE")


class Database:
    def __init__(self, settings: Settings) -> None:
        self.engine = _engine(settings)
        self._writer = self.engine.execution_options(writes=True)

    def read(self) -> AbstractContextManager[Connection]:
        return self.engine.connect()

    def write(self) -> AbstractContextManager[Connection]:
        """A transaction. If leaving it raises, it may or may not have been stored."""
        return self._writer.begin()

    def migrate(self) -> None:
        # A wheel keeps the migrations inside the package, a checkout beside it.
        folder = next(
            path for path in (_PACKAGE, _PACKAGE.parents[1]) if (path / "migrations").is_dir()
        )
        config = Config()
        config.set_main_option("script_location", str(folder / "migrations").replace("%", "%%"))
        with self.write() as connection:
            version = connection.dialect.server_version_info or ()
            if connection.dialect.name == "postgresql" and version < (_OLDEST_POSTGRESQL,):
                raise SetupError(f"PostgreSQL {_OLDEST_POSTGRESQL} or newer is needed")
            dialects.lock_for_transaction(connection, "migrations")
            config.attributes["connection"] = connection
            try:
                command.upgrade(config, "head")
            except CommandError as error:
                raise SetupError(
                    f"the database comes from a newer bellbeacon; upgrade this one ({error})"
                ) from None

    def close(self) -> None:
        self.engine.dispose()
