"""The WHYREC_* environment variables. docs/reference/settings.md is made from their descriptions."""

import re
from ipaddress import ip_network
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, SecretStr, ValidationError, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from store.domain.errors import InvalidError

MEGABYTE = 2**20


class Settings(BaseSettings):
    """The configuration of a process, read from the environment."""

    model_config = SettingsConfigDict(env_prefix="WHYREC_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Field(Path("whyrec-data"), description="The folder of the SQLite file and the model cache.")
    database_url: str | None = Field(
        None,
        repr=False,
        description="`postgresql://user:password@host/database`, or `sqlite:///path/to/file.db`. By default, "
        "`whyrec.db` in the data folder.",
    )
    redis_url: str | None = Field(
        None,
        repr=False,
        pattern=r"^(rediss?|unix)://",
        description="Such as `redis://host:6379/0`. Redis spares the database when many hosts load a model. "
        "`rediss://` or `?ssl=true` turns TLS on, and `ssl_ca_certs=FILE` names a private authority.",
    )
    admin_key: SecretStr | None = Field(
        None,
        description="Turns keys on, and is needed to listen on anything but loopback. Without it, a server answers "
        "403 to other machines, to a `Host` that is not loopback, and to an `Origin` that is not allowed. To change "
        "it, restart the servers.",
    )
    threads: int | None = Field(
        None, ge=1, description="Threads of one training job. By default all cores, within a container's CPU quota."
    )
    dask_scheduler: str | None = Field(
        None,
        description="The address of a Dask scheduler. Workers then train `one-class` on its cluster, unless the "
        "database is SQLite.",
    )
    dask_database_url: str | None = Field(
        None,
        repr=False,
        description="Set it on each Dask worker, and nowhere else. It leads to the same PostgreSQL server and database "
        "as `WHYREC_DATABASE_URL`, with a role that may read the table `interactions` and change nothing.",
    )
    job_memory_mb: int = Field(
        8192,
        ge=1,
        description="A job that is estimated to need more fails before it reads the data. Three quarters of a "
        "container's memory limit, or of systemd's `MemoryMax`, counts instead where that is less.",
    )
    model_memory_mb: int = Field(
        4096,
        ge=1,
        description="What an API process may hold of datasets, models and users. Those used least recently make "
        "room. It is passed while a model loads, and by a single dataset that is larger. It does not follow a "
        "container's limit.",
    )
    lease_seconds: float = Field(
        30, gt=0, description="How long a job waits for a silent worker before it goes to another."
    )
    database_timeout_seconds: float = Field(
        30, gt=0, description="The longest wait for a lock, a connection or an ordinary statement."
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="`warning` leaves out the line for each request."
    )
    max_body_mb: int = Field(
        64,
        ge=1,
        description="The largest JSON body, packed or unpacked. A larger one gets 413. A body that is refused takes "
        "at most ten times its size in memory, and up to 32 MB more. One that is stored may take 1 KB a record.",
    )
    max_upload_mb: int = Field(
        4096, ge=1, description="The largest file sent to `/imports`. It is kept in `TMPDIR` meanwhile."
    )
    max_feed_mb: int = Field(
        4096, ge=1, description="The largest feed, packed or unpacked. It is kept in the worker's `TMPDIR` meanwhile."
    )
    feed_timeout_seconds: float = Field(
        600, gt=0, description="The longest that a feed's download may take, with up to five redirects."
    )
    feed_networks: Annotated[tuple[str, ...], NoDecode] = Field(
        (),
        description="The private addresses or networks from which feeds may be fetched, such as `10.0.0.0/8`. Set "
        "it on the servers and on the workers.",
    )
    rate_limit: int = Field(
        20_000,
        ge=1,
        description="Requests a second, for each secret key in each API process. More get 429, with `Retry-After`. "
        "The default is more than a process can answer, so lower it where tenants share a server.",
    )
    cors_origins: Annotated[tuple[str, ...], NoDecode] = Field(
        (), description="The web origins that may call the API. `*` needs an admin key."
    )
    trusted_proxies: Annotated[tuple[str, ...], NoDecode] = Field(
        (),
        description="The addresses or networks whose `X-Forwarded-For` is believed, besides this machine and "
        "Cloudflare. With the compose file's `PUBLISH_ADDRESS` set and a proxy on the same machine, name the gateway "
        "of the Docker network.",
    )
    visitors_per_address: int = Field(
        20, ge=1, description="With a public key, one address may send as many requests as this many visitors."
    )
    metrics_dir: Path | None = Field(
        None, description="Where the processes behind one port pool their counters. `whyrec serve` sets it itself."
    )
    keep_alive_seconds: int = Field(
        75,
        ge=1,
        description="How long an idle connection stays open. Keep it above your load balancer's limit, or that will "
        "now and then send a request on a connection that is closing.",
    )
    degraded_reads: bool = Field(
        False,
        description="`true` keeps recommending from memory while the database is away. Such replies have "
        '`"degraded": true`. A user who was not served lately counts as unknown, and a request that names `friends` '
        "gets 503. The server sees no erasure or revoked key meanwhile.",
    )
    root_path: str = Field(
        "",
        description="The path under which a proxy serves whyrec, such as `/recommender`. The proxy may strip it or "
        "not, and probes may still ask for `/readyz`.",
    )

    @field_validator("root_path")
    @classmethod
    def _is_a_prefix(cls, given: str) -> str:
        path = f"/{given.strip('/')}".removesuffix("/")
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", path, re.ASCII):
            raise ValueError("give a path such as /recommender, of letters, digits and any of / . _ ~ -.")
        if path in ("/v1", "/v1/datasets", "/console", "/docs"):
            raise ValueError(f"whyrec's own paths begin with {path}. Choose another.")
        return path

    @field_validator("admin_key")
    @classmethod
    def _fits_a_header(cls, key: SecretStr | None) -> SecretStr | None:
        if key is None:
            return None
        if not re.fullmatch(r"[ -~]+", text := key.get_secret_value().strip()):
            raise ValueError("use printable ASCII only, such as the output of `openssl rand -hex 24`.")
        return SecretStr(text)

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _are_origins(cls, given: Any, info: ValidationInfo) -> list[str]:
        listed = given.replace(",", " ").split() if isinstance(given, str) else given
        origins = [origin.lower().removesuffix("/") for origin in listed]
        if not all(re.fullmatch(r"\*|[a-z][a-z0-9+.-]*://[^/*]+", origin) for origin in origins):
            raise ValueError("give origins such as https://shop.example.com, with commas between them.")
        if "*" in origins and info.data.get("admin_key") is None:
            raise ValueError("* would let any web page use a server that has no key. Set WHYREC_ADMIN_KEY.")
        return origins

    @field_validator("trusted_proxies", "feed_networks", mode="before")
    @classmethod
    def _are_networks(cls, given: Any) -> list[str]:
        listed = given.replace(",", " ").split() if isinstance(given, str) else given
        try:
            return [str(ip_network(entry.strip("[]"))) for entry in listed]
        except ValueError:
            raise ValueError("give addresses or networks such as 10.0.0.0/8, with commas between them.") from None

    @property
    def sqlite_file(self) -> Path:
        return self.data_dir / "whyrec.db"

    @property
    def database(self) -> str:
        return self.database_url or "sqlite:///" + str(self.sqlite_file).replace("%", "%25").replace("?", "%3F")


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ")
        raise InvalidError(f"WHYREC_{str(first['loc'][0]).upper()}: {cause}") from None
