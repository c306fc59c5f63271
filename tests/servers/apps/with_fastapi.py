"""FastAPI, with pydantic's validation."""

from typing import Annotated

from fastapi import FastAPI, Header, HTTPException, Request, Response
from pydantic import BaseModel, Field

app = FastAPI()


class Line(BaseModel):
    qty: int = Field(gt=0)


class Order(BaseModel):
    email: str
    password: str = Field(min_length=16)
    lines: list[Line] = []


@app.post("/orders")
def create_order(order: Order) -> int:
    return len(order.lines)


@app.get("/orders/{number}")
def read_order(number: int, limit: int, x_tenant: Annotated[str, Header()]) -> str:
    raise HTTPException(404, f"{x_tenant} has no order {number} among its last {limit}")


@app.post("/payments")
def pay() -> None:
    raise HTTPException(402, {"code": "no_credit", "message": "Top up first", "balance": 3})


@app.get("/private")
def private() -> None:
    raise HTTPException(401, "Sign in first", {"www-authenticate": "Bearer", "sunset": "never"})


@app.get("/shelves/")
def shelves(request: Request, response: Response) -> str:
    response.headers["content-location"] = str(request.url)
    return str(request.url)


@app.get("/crash")
def crash() -> None:
    raise OSError("/srv/private/ledger.db is locked")
