"""The [fetch] table of the project file."""

from datetime import UTC, datetime
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from pipeline.engine.settings import Listed, NotNegative, Positive, Range, Settings

Codes = Annotated[tuple[Annotated[str, Field(pattern=r"^[\w*?-]+$")], ...], Listed]
Moment = Annotated[datetime, AfterValidator(lambda t: t.replace(tzinfo=t.tzinfo or UTC))]


class Fetch(Settings):
    """Where `glopsi fetch` gets its data. [select] says which events and channels."""

    networks: Codes = ()
    """Network codes. Not needed with a table of stations."""
    stations: Codes = ("*",)
    """Station codes, which may hold * and ?."""
    latitude: Range | None = None
    """Southern and northern limits of the stations."""
    longitude: tuple[float, float] | None = None
    """Western and eastern limits of the stations: [170, -170] crosses the antimeridian."""
    start: Moment | None = None
    """Earliest date. Temporary networks need it, since their codes are reused."""
    end: Moment | None = None
    """Latest date."""
    data_service: str = "EARTHSCOPE"
    """The data centre for stations and waveforms: one of ObsPy's names, or a URL."""
    event_service: str = "USGS"
    """The catalogue of events: USGS, ISC, another of ObsPy's names, or a URL."""
    pause_s: NotNegative = 0.5
    """Least time between one answer and the next request."""
    retries: Annotated[int, Field(ge=0, le=20)] = 5
    """How often a request is repeated when the service is busy or fails."""
    backoff_s: NotNegative = 5.0
    """The first wait before a repeat. It doubles each time, up to five minutes."""
    timeout_s: Positive = 120.0
    """How long a service may stay silent."""
    retry_missing: bool = False
    """Ask again for windows of which the service had no data."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        # Checked here, and not on the field, so that the message does not repeat the password.
        if "@" in self.data_service + self.event_service:
            raise ValueError(
                "a service's URL must hold no credentials, since settings are stored. "
                "Set GLOPSI_FDSN_USER and GLOPSI_FDSN_PASSWORD in the environment"
            )
        if self.event_service.upper() in ("EARTHSCOPE", "IRIS"):
            raise ValueError("EarthScope no longer serves events. Set event_service to USGS or ISC")
        if self.start and self.end and self.start >= self.end:
            raise ValueError("start must be before end")
        return self
