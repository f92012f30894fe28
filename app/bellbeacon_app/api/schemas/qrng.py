"""The documents of the QRNG Open API (github.com/PaloAltoNetworks/QRNG-OPENAPI)."""

from typing import Literal

from pydantic import BaseModel, Field

from bellbeacon.format.bodies import Distance

EntropyType = Literal["certified", "simulated"]


class EntropyRequest(BaseModel, strict=True):
    block_size: int = Field(ge=1, description="The bytes in each block.")
    block_count: int = Field(1, ge=1)
    entropy_type: str | None = Field(None, description="By default, the one that is offered.")


class EntropyOrigin(BaseModel):
    certified: bool
    round: int
    distance: Distance


class Entropy(BaseModel):
    entropy: list[str] = Field(description="The blocks, each in base64.")
    extensions: list[EntropyOrigin]


class EntropyLimits(BaseModel):
    min_block_size: int = 1
    max_block_size: int
    min_block_count: int = 1
    max_block_count: int
    entropy_types: list[EntropyType]


class Capabilities(BaseModel):
    entropy: EntropyLimits
    source_count: int


class HealthTestResult(BaseModel):
    test_type: Literal["chsh"] = "chsh"
    test_result: float = Field(description="The CHSH value of a source's recent public trials.")
    time_stamp: str


class HealthTests(BaseModel):
    test_result: list[HealthTestResult]
