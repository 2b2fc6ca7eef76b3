"""The WHYREC_* environment variables, described in docs/operations.md."""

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

    data_dir: Path = Path("whyrec-data")
    database_url: str | None = Field(None, repr=False)
    redis_url: str | None = Field(None, repr=False, pattern=r"^(rediss?|unix)://")
    admin_key: SecretStr | None = None
    threads: int | None = Field(None, ge=1)
    dask_scheduler: str | None = None
    job_memory_mb: int = Field(8192, ge=1)
    model_memory_mb: int = Field(4096, ge=1)
    lease_seconds: float = Field(30, gt=0)
    database_timeout_seconds: float = Field(30, gt=0)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    max_body_mb: int = Field(64, ge=1)
    max_upload_mb: int = Field(4096, ge=1)
    max_feed_mb: int = Field(4096, ge=1)
    feed_timeout_seconds: float = Field(600, gt=0)
    feed_networks: Annotated[tuple[str, ...], NoDecode] = ()
    rate_limit: int = Field(20_000, ge=1)
    cors_origins: Annotated[tuple[str, ...], NoDecode] = ()
    trusted_proxies: Annotated[tuple[str, ...], NoDecode] = ()
    visitors_per_address: int = Field(20, ge=1)
    metrics_dir: Path | None = None
    keep_alive_seconds: int = Field(75, ge=1)
    degraded_reads: bool = False
    root_path: str = ""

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
