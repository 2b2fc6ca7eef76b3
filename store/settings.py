"""The WHYREC_* environment variables, described in docs/operations.md."""

from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from store.errors import InvalidError

MEGABYTE = 2**20


class Settings(BaseSettings):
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

    @property
    def database(self) -> str:
        return self.database_url or f"sqlite:///{self.data_dir / 'whyrec.db'}"


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]
        raise InvalidError(f"WHYREC_{str(first['loc'][0]).upper()}: {first['msg']}") from None
