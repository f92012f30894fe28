"""The baseline for a key from stock: a FastAPI handler that commits one row, and nothing else.

Run as `python -m benchmarks.bare_commit DATABASE_URL LISTENING_DESCRIPTOR`.
"""

import gc
import secrets
import socket
import sys

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel
from sqlalchemy import Column, Integer, MetaData, Table, Text, create_engine, insert


class Order(BaseModel):
    bits: int


def main(database_url: str, descriptor: str) -> None:
    engine = create_engine(database_url.replace("postgresql:", "postgresql+psycopg:"))
    orders = Table(
        "orders", MetaData(), Column("id", Text, primary_key=True), Column("bits", Integer)
    )
    orders.create(engine)
    application = FastAPI()

    @application.post("/v1/requests")
    def create(order: Order) -> dict[str, str]:
        order_id = secrets.token_hex(16)
        with engine.begin() as connection:
            connection.execute(insert(orders), {"id": order_id, "bits": order.bits})
        return {"id": order_id, "status": "done"}

    config = uvicorn.Config(application, log_level="warning", server_header=False, ws="none")
    gc.freeze()
    uvicorn.Server(config).run([socket.socket(fileno=int(descriptor))])


if __name__ == "__main__":
    main(*sys.argv[1:])
